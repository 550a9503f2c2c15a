"""Where live traffic comes from: a pipe, UDP, or GNU Radio's PDUs over ZeroMQ."""

import contextlib
import re
import socket
import threading
import time
from collections import deque
from typing import Any

import zmq

from mnstream.errors import Malformed, RunError
from mnstream.interop.gnuradio import pmt
from mnstream.interop.traffic.udp import is_udp, kernel_drops, listen
from mnstream.runtime.sockets import WatchedSocket, full_endpoint

QUEUED_DATAGRAMS, QUEUED_BYTES = 8192, 1 << 22


def is_socket(address: str) -> bool:
    """Whether this is a socket's address, and not a file or a pipe."""
    return bool(re.match(r"(udp|tcp|ipc)://", address, re.IGNORECASE))


class DatagramInput:
    """A thread takes datagrams into a queue. Those that find it full, or wait longer than `queue_s`, are `dropped`."""

    ended = False

    def __init__(self, address: str, most_bytes: int, queue_s: float) -> None:
        self._most_bytes, self._queue_s = most_bytes, queue_s
        self._queue, self._bytes = deque[tuple[float, bytes]](), 0  # Each with the time at which it came.
        self._changed, self._closing = threading.Condition(), False
        self._overflows = self.refused = 0
        self._udp: socket.socket | None = None
        self._failure: RunError | None = None
        if is_udp(address):
            self._udp = listen(address)
        else:
            self._context: zmq.Context[Any] = zmq.Context()
            self._link = WatchedSocket(
                self._context, zmq.PULL, full_endpoint(address), bind=False, queue=64, watched=True
            )
        self._thread = threading.Thread(target=self._fill_queue, daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        """By our queue, and by the kernel's before it."""
        return self._overflows + (kernel_drops(self._udp) if self._udp else 0)

    def _receive(self) -> bytes | None:
        """None if nothing has come, and no bytes for a message that is no datagram."""
        if self._udp:
            with contextlib.suppress(OSError):
                return self._udp.recv(self._most_bytes + 1)
            return None
        try:
            message = b"".join(self._link.socket.recv_multipart())
            self._link.check_handshake()
            item_bytes, payload = pmt.read_pdu(message)
        except zmq.Again:
            self._link.alone_for()  # Empties the queue of news about peers.
            return None
        except Malformed:
            return b""
        return payload if item_bytes == 1 else b""

    def _fill_queue(self) -> None:
        try:
            while not self._closing:
                datagram = self._receive()
                with self._changed:
                    self._drop_stale()
                    if datagram is not None:
                        self._add(datagram)
        except RunError as error:
            self._failure = error

    def _add(self, datagram: bytes) -> None:
        if not 0 < len(datagram) <= self._most_bytes:
            self.refused += 1
        elif len(self._queue) == QUEUED_DATAGRAMS or self._bytes + len(datagram) > QUEUED_BYTES:
            self._overflows += 1
        else:
            self._queue.append((time.monotonic(), datagram))
            self._bytes += len(datagram)
            self._changed.notify()

    def _drop_stale(self) -> None:
        while self._queue and time.monotonic() - self._queue[0][0] > self._queue_s:
            self._pop()
            self._overflows += 1

    def _pop(self) -> bytes:
        _, datagram = self._queue.popleft()
        self._bytes -= len(datagram)
        return datagram

    def read(self, wait_s: float) -> bytes | None:
        """The next datagram, or None if there is none within this time."""
        if self._failure:
            raise self._failure
        with self._changed:
            return self._pop() if self._changed.wait_for(lambda: self._queue, wait_s) else None

    def close(self) -> None:
        """Stop listening. What still waits counts as dropped."""
        self._closing = True
        self._thread.join()
        self._overflows = self.dropped + len(self._queue)
        if self._udp:
            self._udp.close()
            self._udp = None
        else:
            self._link.close()
            self._context.term()
