"""A file as packets of RaptorQ symbols (RFC 6330), any sufficient number of which rebuild it."""

import hashlib
import os
import struct
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import IO, NamedTuple

from mnstream.errors import InputError, RunError
from mnstream.modem.link.raptorq_worker import SYMBOL_BYTES
from mnstream.modem.link.repair import can_repair, repair_symbols
from mnstream.modem.link.spanning import MOST_PACKET_BYTES, Kind, Packet
from mnstream.support.arrays import ceil_div
from mnstream.support.files import MOST_NAME_BYTES, shortened_name, user_path
from mnstream.support.seekable import open_seekable

BLOCK_BYTES = 1 << 18
SYMBOL_NUMBERS = 1 << 16  # A packet's position is its block times this, plus the number of its first symbol.
MOST_FILE_BYTES = 1 << 30
MOST_WHOLE_BYTES = 200
_NAMED_PACKETS = (0, 2, 96)
_MANIFEST = struct.Struct(">I16s")
MANIFEST_BYTES, _COUNT_BYTES = _MANIFEST.size, 2
# The manifest rides in the first and last packets, and now and then for a receiver that joins late.
_AT_EITHER_END, _EVERY = 3, 32
_OVERRUN = MOST_PACKET_BYTES // SYMBOL_BYTES  # A block's last packet is filled up with further repair symbols.


class Manifest(NamedTuple):
    """A file's size, and the first half of its SHA-256."""

    size: int
    digest: bytes

    @classmethod
    def of(cls, file: IO[bytes]) -> "Manifest":
        """Read a whole file."""
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").digest()[:16]  # type: ignore[call-overload]
        return cls(file.seek(0, os.SEEK_END), digest)

    @classmethod
    def read(cls, body: bytes) -> "Manifest | None":
        """From the start of a packet's body, if it is a possible one."""
        manifest = cls(*_MANIFEST.unpack_from(body)) if len(body) >= MANIFEST_BYTES else None
        return manifest if manifest and manifest.size <= MOST_FILE_BYTES else None

    def packed(self) -> bytes:
        """As it goes on the air."""
        return _MANIFEST.pack(*self)

    @property
    def identity(self) -> int:
        """What marks the CRC of the file's packets."""
        return int.from_bytes(self.digest[:4]) or 1

    @property
    def blocks(self) -> int:
        """How many are repaired, each on its own."""
        return max(ceil_div(self.size, BLOCK_BYTES), 1)

    def block(self, number: int) -> range:
        """Its bytes. Blocks are as equal as whole symbols allow."""
        length = ceil_div(self.size, self.blocks * SYMBOL_BYTES) * SYMBOL_BYTES
        return range(number * length, min((number + 1) * length, self.size))


def without_name(packet: Packet) -> tuple[bytes, Packet]:
    """The name in a FILE_WITH_NAME, and the FILE_WITH_MANIFEST that is left."""
    manifest, rest = packet.body[:MANIFEST_BYTES], packet.body[MANIFEST_BYTES:] or b"\0"
    name, rest = rest[1 : 1 + rest[0]], rest[1 + rest[0] :]
    symbols = rest[_COUNT_BYTES:][: int.from_bytes(rest[:_COUNT_BYTES]) * SYMBOL_BYTES]
    return name, packet._replace(kind=Kind.FILE_WITH_MANIFEST, body=manifest + symbols)


class FileTransmission:
    """Cuts a file into packets whose size may change at any time."""

    def __init__(self, path: Path, send_name: bool = False) -> None:
        self._path = path
        self._name = (
            shortened_name(os.fsencode(path.name), MOST_NAME_BYTES) if send_name and user_path(path).is_file() else None
        )
        try:
            self._file = open_seekable(path)
            if self._file.seek(0, os.SEEK_END) > MOST_FILE_BYTES:
                self._file.close()
                raise InputError(f"{path}: larger than 1 GiB, which is the limit; split it")
            self.manifest = Manifest.of(self._file)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}; check the path") from None
        self.bytes_sent = self.repair_bytes = 0

    def packets(self, room: Callable[[], int], repair_packets: Callable[[int], int], passes: int) -> Iterator[Packet]:
        """`room` gives the size of a body, and `repair_packets` how many to add to a block of so many."""
        for turn in range(passes):
            count = 0
            for number in range(self.manifest.blocks):
                is_last = (turn, number) == (passes - 1, self.manifest.blocks - 1)
                span = self.manifest.block(number)
                block, at = _Block(self._read(span), room() // SYMBOL_BYTES, repair_packets), 0
                while at == 0 or at < block.wanted:
                    if self._name and count in _NAMED_PACKETS:
                        packet, taken = self._named_packet(block, number, at, room())
                        at, count = at + taken, count + 1
                        yield packet
                    near_end = is_last and block.wanted - at <= _AT_EITHER_END * (room() // SYMBOL_BYTES)
                    has_manifest = count < _AT_EITHER_END or count % _EVERY == 0 or near_end
                    start = self.manifest.packed() if has_manifest else b""
                    taken = (room() - len(start)) // SYMBOL_BYTES
                    first, symbols = block.symbols(at, taken)
                    position, at, count = number * SYMBOL_NUMBERS + first, first + taken, count + 1
                    self.bytes_sent = span.start + min(at * SYMBOL_BYTES, len(span))
                    if not has_manifest:
                        yield Packet(Kind.FILE, position, symbols, self.manifest.identity)
                    elif is_last and at >= block.wanted:
                        yield Packet(Kind.FILE_END, position, start + symbols)
                    else:
                        yield Packet(Kind.FILE_WITH_MANIFEST, position, start + symbols)
                self.repair_bytes += (at - block.source) * SYMBOL_BYTES if can_repair() else 0

    def whole_packets(self, passes: int) -> Iterator[Packet]:
        """A small file in one packet with its name, and again in one without. Either is enough."""
        content = self._read(range(self.manifest.size))
        content += bytes(-len(content) % SYMBOL_BYTES)
        manifest = self.manifest.packed()
        name = self._name or b""
        count = (len(content) // SYMBOL_BYTES).to_bytes(_COUNT_BYTES)
        self.bytes_sent = self.manifest.size
        for turn in range(passes):
            yield Packet(Kind.FILE_WITH_NAME, 0, manifest + bytes([len(name)]) + name + count + content)
            yield Packet(Kind.FILE_END if turn == passes - 1 else Kind.FILE_WITH_MANIFEST, 0, manifest + content)

    def _named_packet(self, block: "_Block", number: int, at: int, room: int) -> tuple[Packet, int]:
        """It carries as many symbols as there is room for, but never a block's last."""
        assert self._name is not None
        start = self.manifest.packed() + bytes([len(self._name)]) + self._name
        taken = max(min((room - len(start) - _COUNT_BYTES) // SYMBOL_BYTES, block.source - at - 1), 0)
        body = start + taken.to_bytes(_COUNT_BYTES) + (block.symbols(at, taken)[1] if taken else b"")
        return Packet(Kind.FILE_WITH_NAME, number * SYMBOL_NUMBERS + at, body), taken

    def _read(self, span: range) -> bytes:
        self._file.seek(span.start)
        content = self._file.read(len(span))
        if len(content) < len(span):
            raise RunError(f"{self._path} shrank while it was being sent; send it again")
        return content

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()


class _Block:
    """A block's symbols, of which `wanted` are to be sent. The repair is worked out while the source symbols go."""

    def __init__(self, content: bytes, per_packet: int, repair_packets: Callable[[int], int]) -> None:
        self._symbols = content + bytes(-len(content) % SYMBOL_BYTES)
        self.source = self.wanted = len(self._symbols) // SYMBOL_BYTES
        self._repair: Future[bytes] | None = None
        if not content:  # The packets hold only the manifest, and as many may be lost as of any file.
            self.wanted = repair_packets(0) * per_packet
        elif can_repair():
            spare = repair_packets(ceil_div(self.source, per_packet)) * per_packet
            self.wanted = min(self.source + spare, SYMBOL_NUMBERS - _OVERRUN)
            self._repair = repair_symbols(content, self.wanted - self.source + _OVERRUN)

    def symbols(self, first: int, count: int) -> tuple[int, bytes]:
        """So many symbols from about `first` on, and where they really start."""
        if not self._symbols:
            return first, b""
        if self._repair and first + count > self.source:
            self._symbols, self._repair = self._symbols + self._repair.result(), None
        # Without repair the last packet steps back, since a receiver would take its padding for repair symbols.
        first = max(min(first, len(self._symbols) // SYMBOL_BYTES - count), 0)
        return first, self._symbols[first * SYMBOL_BYTES : (first + count) * SYMBOL_BYTES]
