"""A KISS server on TCP (Chepponis and Karn, 1987): frames between FEND bytes, each after a command byte."""

import contextlib
import enum
import re
import select
import socket
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mnstream.interop.traffic.listening import listen_for

_FEND, _FESC, _ESCAPED_FEND, _ESCAPED_FESC = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
MOST_CLIENTS, MOST_UNREAD_BYTES = 32, 1 << 20


class Command(enum.IntEnum):
    """The lower half of a frame's first byte. Times count 10 ms."""

    DATA = 0
    TX_DELAY = 1
    PERSISTENCE = 2
    SLOT_TIME = 3
    TX_TAIL = 4
    FULL_DUPLEX = 5
    ACKED_DATA = 12  # ACKMODE: two bytes before the data, which the TNC returns once it has sent the frame.


ACK_BYTES = 2


class Frame(NamedTuple):
    """What a client has sent."""

    client: socket.socket
    command: int
    content: bytes


def encode(content: bytes, command: int = Command.DATA) -> bytes:
    """A frame for port 0."""
    return _FEND + bytes([command]) + content.replace(_FESC, _ESCAPED_FESC).replace(_FEND, _ESCAPED_FEND) + _FEND


class FrameCutter:
    """Cuts a stream of bytes into frames. Those with a bad escape or more than `most_bytes` of data are None."""

    def __init__(self, most_bytes: int) -> None:
        self._most, self._held = most_bytes + 1, b""
        self._is_in_frame = self._is_too_long = False

    def push(self, content: bytes) -> Iterator[bytes | None]:
        """The frames that these bytes end."""
        *ended, self._held = (self._held + content).split(_FEND)
        for escaped in ended:
            frame = escaped.replace(_ESCAPED_FEND, _FEND).replace(_ESCAPED_FESC, _FESC)
            most = self._most + (ACK_BYTES if frame[:1] == bytes([Command.ACKED_DATA]) else 0)
            is_bad = self._is_too_long or len(frame) > most or re.search(b"\xdb(?![\xdc\xdd])", escaped)
            if self._is_in_frame and (frame or is_bad):  # Programs send text first, to put a TNC into KISS mode.
                yield None if is_bad else frame
            self._is_in_frame, self._is_too_long = True, False
        if len(self._held) > 2 * (self._most + ACK_BYTES):
            self._held, self._is_too_long = b"", True


@dataclass
class _Client:
    cutter: FrameCutter
    unread: bytearray = field(default_factory=bytearray)


class KissListener:
    """Never waits for a client. One that leaves too much unread misses frames, and is counted in `missed`."""

    def __init__(self, host: str, port: int, most_bytes: int) -> None:
        self._listener = listen_for("KISS", host, port)
        self._most_bytes, self.clients = most_bytes, dict[socket.socket, _Client]()
        self.malformed = self.missed = 0

    def poll(self, takes_more: bool = True) -> list[Frame]:
        """The frames that have come. Unless it `takes_more`, TCP holds the clients back."""
        frames: list[Frame] = []
        waiting = [connection for connection, client in self.clients.items() if client.unread]
        readable, writable, _ = select.select([self._listener, *(self.clients if takes_more else ())], waiting, [], 0)
        for connection in writable:
            self._write(connection)
        for connection in readable:
            if connection is self._listener:
                self._accept()
            elif content := self._read(connection):
                cut = list(self.clients[connection].cutter.push(content))
                self.malformed += cut.count(None)
                frames += [Frame(connection, frame[0], frame[1:]) for frame in cut if frame]
            else:
                del self.clients[connection]
                connection.close()
        return frames

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                if len(self.clients) < MOST_CLIENTS:
                    connection.setblocking(False)
                    self.clients[connection] = _Client(FrameCutter(self._most_bytes))
                else:
                    connection.close()

    @staticmethod
    def _read(connection: socket.socket) -> bytes:
        try:
            return connection.recv(1 << 16)
        except OSError:
            return b""

    def _write(self, connection: socket.socket) -> None:
        unread = self.clients[connection].unread
        try:
            del unread[: connection.send(unread)]
        except BlockingIOError:
            return
        except OSError:  # What it sent before it left is still read.
            unread.clear()

    def broadcast(self, content: bytes) -> None:
        """Give a frame's data to every client."""
        self._accept()
        for connection in self.clients:
            self.tell(connection, encode(content))

    def tell(self, connection: socket.socket, encoded: bytes) -> None:
        """Give a frame to one client, if it is still there."""
        client = self.clients.get(connection)
        if client and len(client.unread) > MOST_UNREAD_BYTES:
            self.missed += 1
        elif client:
            client.unread += encoded
            self._write(connection)

    def close(self) -> None:
        """Hang up on all."""
        for each in (self._listener, *self.clients):
            each.close()
