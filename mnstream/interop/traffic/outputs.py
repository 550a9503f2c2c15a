"""Where live traffic goes: a pipe, UDP, or GNU Radio's PDUs over ZeroMQ. Each knows whether its data got there."""

import errno
import ipaddress
import os
import socket
import time
from typing import Protocol

from mnstream.errors import InputError, RunError
from mnstream.interop.gnuradio import pmt
from mnstream.interop.gnuradio.outlet import Outlet
from mnstream.interop.traffic.inputs import QUEUED_DATAGRAMS, is_socket
from mnstream.interop.traffic.udp import is_udp, local_backlog, open_udp
from mnstream.runtime.block import Caller
from mnstream.runtime.clock import AwakeClock
from mnstream.runtime.sockets import full_endpoint
from mnstream.support.pipes import TICK_S, PipeWriter

# UDP has no flow control. This pace is above any of our links' and below a slow network's.
_UDP_BYTES_PER_S = 2e6
# A reader on this machine is waited for while it has this much unread, which is a third of Linux's default buffer.
_MOST_BACKLOG_BYTES, _READER_STALLED_S = 1 << 16, 2.0


class LiveOutput(Protocol):
    """Takes datagrams, or the pieces of a stream."""

    confirms: bool  # Whether it can tell that the other side has taken the data.

    def write(self, content: bytes, may_drop: bool) -> None:
        """Send one piece. With `may_drop`, a missing reader costs this piece, and does not hold the link back."""

    def finish(self) -> None:
        """Wait until all has left. Raises RunError if any of it did not arrive."""

    def close(self) -> None:
        """Release the pipe or socket."""


def open_output(address: str, caller: Caller, timeout_s: float) -> LiveOutput:
    """For a pipe or a socket. `timeout_s` limits the wait for a reader of PDUs."""
    if not is_socket(address):
        return _PipeOutput(address, caller)
    return _UdpOutput(address, caller) if is_udp(address) else _PduOutput(address, caller, timeout_s)


class _PipeOutput:
    confirms = True

    def __init__(self, address: str, caller: Caller) -> None:
        self._pipe = PipeWriter(address, caller.sleep)

    def write(self, content: bytes, may_drop: bool) -> None:
        self._pipe.write(content)

    def finish(self) -> None:
        self._pipe.write(b"")  # A FIFO's reader has to see it opened, even for nothing.

    def close(self) -> None:
        self._pipe.close()


class _PduOutput:
    confirms = True

    def __init__(self, address: str, caller: Caller, timeout_s: float) -> None:
        self._outlet = Outlet(
            caller, full_endpoint(address), queue=QUEUED_DATAGRAMS, first_peer_s=timeout_s, timeout_s=timeout_s
        )
        self._dropped = 0

    def write(self, content: bytes, may_drop: bool) -> None:
        if may_drop and not self._outlet.has_room():
            self._dropped += 1
            self._outlet.caller.warn(f"a datagram found no reader at {self._outlet.endpoint}", self._dropped)
        else:
            self._outlet.send(pmt.write_pdu(content))

    def finish(self) -> None:
        self._outlet.finish()
        if self._dropped:
            raise RunError(f"{self._dropped:,} datagrams found no reader at {self._outlet.endpoint}; start it first")
        if self._outlet.receivers_lost:
            raise RunError(f"a reader at {self._outlet.endpoint} left with data on its way to it")

    def close(self) -> None:
        self._outlet.close()


class _UdpOutput:
    """A closed port answers a connected socket with an error. A reader on loopback is also watched for drops."""

    def __init__(self, address: str, caller: Caller) -> None:
        self._address, self._caller = address, caller
        self._udp, place = open_udp(address)
        try:
            self._udp.connect(place)
        except OSError as error:
            self._udp.close()
            raise InputError(f"cannot send to {address}: {error.strerror}; check the address") from None
        self._port, self._is_local = place[1], ipaddress.ip_address(place[0]).is_loopback
        self._due, self._is_stalled, self.confirms = 0.0, False, False
        self._refused = self._overflows = 0
        self._reason = errno.ECONNREFUSED
        self._drops_seen: int | None = None

    def write(self, content: bytes, may_drop: bool) -> None:
        self._caller.sleep(self._due - time.monotonic())
        self._due = max(self._due, time.monotonic() - 0.002) + len(content) / _UDP_BYTES_PER_S
        self._wait_for_room()
        self._note(self._udp.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        try:
            self._udp.send(content)
        except OSError as error:
            self._note(error.errno or errno.EIO)

    def _note(self, error_number: int) -> None:
        if error_number:
            self._refused, self._reason = self._refused + 1, error_number
            self._caller.warn(f"a datagram was not taken at {self._address}: {self._why_refused()}", self._refused)

    def _why_refused(self) -> str:
        return "nothing listens there" if self._reason == errno.ECONNREFUSED else os.strerror(self._reason)

    def _waiting_bytes(self) -> int:
        """What a reader on this machine has not read yet. Its drops are counted on the way."""
        backlog = local_backlog(self._port) if self._is_local else None
        if backlog is None:
            return 0
        if self._drops_seen is not None:
            self._overflows += max(backlog.drops - self._drops_seen, 0)
        self._drops_seen, self.confirms = backlog.drops, True
        return backlog.waiting_bytes

    def _wait_for_room(self) -> None:
        waited = AwakeClock()
        while self._waiting_bytes() > _MOST_BACKLOG_BYTES:
            if self._is_stalled or waited.read() > _READER_STALLED_S:
                self._is_stalled = True
                return
            self._caller.sleep(0.001)
        self._is_stalled = False

    def finish(self) -> None:
        self._waiting_bytes()
        time.sleep(TICK_S)  # For a refusal of the last datagram to come back.
        self._note(self._udp.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
        if self._refused:
            raise RunError(
                f"{self._refused:,} datagrams were not taken at {self._address}: {self._why_refused()}; start its"
                " reader first"
            )
        if self._overflows:
            raise RunError(
                f"the reader at {self._address} was too slow, and dropped {self._overflows:,} datagrams; write to"
                " a file or a pipe"
            )

    def close(self) -> None:
        self._udp.close()
