"""Sending to a peer that acknowledges nothing, without losing the last messages and without waiting for ever."""

import math
import time

import zmq

from mnstream.errors import RunError
from mnstream.interop.gnuradio.gr_socket import PATIENCE_S, GrSocket
from mnstream.runtime.block import Caller
from mnstream.runtime.clock import AwakeClock
from mnstream.runtime.connections import unanswered_for, unsent_bytes
from mnstream.runtime.keys import Keys
from mnstream.support.pipes import TICK_S

# ZeroMQ writes within this time whatever it still holds, if the kernel has room.
_SETTLE_S = 0.15
_POLL_S = 0.005


class Outlet(GrSocket):
    """A socket that sends. With `drop`, it neither waits for a peer nor slows down for one.

    It gives up on a first peer after `first_peer_s`, on one that has gone after `timeout_s`, and on one that
    takes nothing after `stall_s`.
    """

    def __init__(
        self,
        caller: Caller,
        endpoint: str,
        pattern: str = "push",
        *,
        bind: bool = True,
        topic: str = "",
        drop: bool = False,
        keys: Keys | None = None,
        queue: int = 8,
        first_peer_s: float = math.inf,
        timeout_s: float = 30.0,
        stall_s: float = 600.0,
    ) -> None:
        options = {"immediate": 1} | ({"xpub_nodrop": int(not drop)} if pattern == "pub" else {})
        super().__init__(caller, endpoint, pattern, bind=bind, queue=queue, keys=keys, options=options)
        self.topic, self.drop, self.timeout_s, self.stall_s = topic, drop, timeout_s, stall_s
        self._first_peer_s, self._unmet = first_peer_s, AwakeClock()
        self._subscriptions: set[bytes] = set()
        self._last: zmq.MessageTracker | None = None
        self._stalled, self._said_stalled = AwakeClock(), False
        self._unsent, self._departures, self.receivers_lost = 0, 0, 0
        self._unsent_since: float | None = None
        self._tail_lost, self._behind_for = False, 0.0

    def await_peer(self) -> bytes:
        """Wait for a subscriber or a request, where the pattern has them. Returns the request."""
        socket = self.link.socket
        if self.pattern == "rep":
            while not socket.poll(int(TICK_S * 1000)):
                self._wait()
            return bytes(socket.recv_multipart()[0])
        while self.pattern == "pub":
            waiting = not (self.drop or self._has_subscriber())
            if socket.poll(int(TICK_S * 1000) if waiting else 0):
                self._note_subscription(socket.recv())
            elif waiting:
                self._wait(unheard=True)
            else:
                break
        return b""

    def _has_subscriber(self) -> bool:
        return any(self.topic.encode().startswith(prefix) for prefix in self._subscriptions)

    def _note_subscription(self, message: bytes) -> None:
        if message[:1] != b"\x01":
            self._subscriptions.discard(message[1:])
            return
        self._subscriptions.add(message[1:])
        if not self._has_subscriber():
            wanted = message[1:65].decode(errors="replace")
            self.caller.warn(f"a subscriber wants the topic {wanted!r}; waiting for one that takes {self.topic!r}")

    def send(self, data: bytes) -> None:
        """Queue one message, and wait for room if there is none."""
        if self.drop and self.pattern == "push" and not (self.link.alone_for() == 0 and self.has_room()):
            self.keep_connecting()
            return
        frame = zmq.Frame(data, track=True, copy=False)
        self.watch_delivery()
        self.link.send([self.topic.encode(), frame] if self.topic else [frame], self._wait)
        if not self.drop:
            self.link.check_handshake()
        self._last, self._tail_lost = frame.tracker, False
        self._unsent_since = self._unsent_since or time.monotonic()
        self._stalled.reset()

    def watch_delivery(self) -> bool:
        """Whether all has left. A peer that leaves after being behind for a while has missed something."""
        self.link.alone_for()
        unsent = sum(map(unsent_bytes, self.link.descriptors))
        if self.link.departures > self._departures and not self.drop:
            if self._behind_for > _SETTLE_S:
                self.receivers_lost, self._tail_lost = self.receivers_lost + 1, True
                self.caller.warn("the receiver left with data on its way to it, which is lost", self.receivers_lost)
            self._departures = self.link.departures
        if unsent != self._unsent:
            self._unsent = unsent
            self._stalled.reset()
        if not unsent and (self._last is None or self._last.done):
            self._unsent_since = None
        self._behind_for = time.monotonic() - self._unsent_since if self._unsent_since else 0.0
        return self._unsent_since is None

    def _wait(self, unheard: bool = False) -> None:
        """One step of any wait."""
        self.caller.sleep(0)
        self.watch_delivery()
        alone = self.alone_for()
        self.keep_connecting()
        if not self.link.met and self._unmet.read() > self._first_peer_s:
            raise RunError(f"no reader has connected to {self.endpoint} in {self._first_peer_s:g} s; start it first")
        if not self.link.met or (unheard and self._last is None):
            self._stalled.reset()
            return
        stalled = self._stalled.read()
        silent = min(map(unanswered_for, self.link.descriptors), default=0)
        if max(alone, silent, stalled if unheard else 0) > self.timeout_s:
            raise RunError(
                f"the receiver at {self.endpoint} has been gone for {self.timeout_s:g} s, and the rest was not sent"
            )
        if not alone and stalled > self.stall_s:
            raise RunError(
                f"the receiver at {self.endpoint} has taken nothing for {self.stall_s:g} s; the rest was not sent"
            )
        if not alone and stalled > 2 * PATIENCE_S and not self._said_stalled:
            self._said_stalled = True
            self.caller.inform(
                f"the receiver at {self.endpoint} is not reading; waiting for it for up to {self.stall_s:g} s"
            )

    def finish(self) -> None:
        """Wait until the peer's side has everything: closing earlier would lose it (libzmq issue 1922)."""
        settled = AwakeClock()
        while not self.drop and settled.read() < _SETTLE_S:
            if not self.watch_delivery():
                if self._tail_lost and not self.link.descriptors:
                    break  # What was queued for that peer goes to no other.
                settled.reset()
                self._wait()
            self.caller.sleep(_POLL_S)
        if self._tail_lost:
            raise RunError(f"the receiver at {self.endpoint} left before it had taken everything")

    def has_room(self) -> bool:
        """Whether a message could be sent now, or after a brief wait."""
        return bool(self.link.socket.poll(int(TICK_S * 1000), zmq.POLLOUT))
