"""Packets of a file, one a frame. See docs/formats/link-format.md.

A packet fills the whole bytes of a message and ends in a CRC-32, because a frame can satisfy every check
and still be wrong. A data packet's CRC is XORed with the file's identity, so that it costs no room and
the packets of two files cannot mix. Notices carry the identity and the size, under a plain CRC.
"""

import hashlib
import struct
import zlib
from typing import IO, NamedTuple

import numpy as np

from mnstream.coding.whitening import whitening_bits
from mnstream.errors import InputError
from mnstream.support.compiled import kernel

VERSION = 2  # In version 2 the data packets are whitened. A file that has no need of that is sent in version 1.
MAX_FILE_BYTES = 2**32 - 1
OFFSET_BYTES = CHECKSUM_BYTES = 4
_NOTICE = struct.Struct(">BII")  # Version and whether it is the last, size, identity.
SHORTEST_MESSAGE_BITS = 8 * (_NOTICE.size + CHECKSUM_BYTES)
# The byte-wise table of zlib's CRC-32, which inverts its register before and after.
_CRC_TABLE = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)], np.uint32)


class Notice(NamedTuple):
    """What a receiver must know of a file."""

    size: int
    identity: int
    last: bool = False
    is_whitened: bool = False


def identity_of(file: IO[bytes]) -> int:
    """The first four bytes of the contents' SHA-256, but never 0, which marks a notice."""
    file.seek(0)
    return int.from_bytes(hashlib.file_digest(file, "sha256").digest()[:4]) or 1  # type: ignore[call-overload, arg-type]


def payload_bytes(k: int) -> int:
    """The file bytes in a frame of k message bits."""
    if k < SHORTEST_MESSAGE_BITS:
        raise InputError(
            f"a frame at this rate carries {k} bits, and a packet needs {SHORTEST_MESSAGE_BITS};"
            " raise the rate or use a longer code"
        )
    return k // 8 - OFFSET_BYTES - CHECKSUM_BYTES


def data_packets(offsets: np.ndarray, payloads: np.ndarray, identity: int, k: int, whiten: bool = False) -> np.ndarray:
    """(frames, payload_bytes(k)) bytes to (frames, k) bits."""
    bodies = np.hstack([_big_endian(offsets), payloads])
    return _sealed(_whitened(bodies) if whiten else bodies, identity, k)


def _whitened(bodies: np.ndarray) -> np.ndarray:
    return np.asarray(bodies ^ np.packbits(whitening_bits(8 * bodies.shape[1])))


def notice_packets(notice: Notice, count: int, k: int) -> np.ndarray:
    """So many copies of a notice, as messages of k bits."""
    body = _NOTICE.pack((2 if notice.is_whitened else 1) << 4 | notice.last, notice.size, notice.identity).ljust(
        k // 8 - CHECKSUM_BYTES, b"\0"
    )
    return _sealed(np.tile(np.frombuffer(body, np.uint8), (count, 1)), 0, k)


def _big_endian(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(">u4").view(np.uint8).reshape(-1, 4)


def _sealed(bodies: np.ndarray, identity: int, k: int) -> np.ndarray:
    checksums = _checksums(_CRC_TABLE, bodies) ^ np.uint32(identity)
    return np.unpackbits(np.hstack([bodies, _big_endian(checksums)]), axis=1, count=k)


def open_packets(bits: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Each packet's body, and the identity that its CRC implies: 0 for a notice, anything if it is damaged."""
    packets = np.packbits(bits[:, : k - k % 8], axis=1)
    bodies = np.ascontiguousarray(packets[:, :-CHECKSUM_BYTES])
    return bodies, _checksums(_CRC_TABLE, bodies) ^ _numbers(packets[:, -CHECKSUM_BYTES:])


def read_data(bodies: np.ndarray, is_whitened: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and payloads."""
    bodies = _whitened(bodies) if is_whitened else bodies
    return _numbers(bodies[:, :OFFSET_BYTES]).astype(np.int64), bodies[:, OFFSET_BYTES:]


def read_notice(body: np.ndarray) -> Notice:
    """The notice in a packet whose checksum holds."""
    kind, size, identity = _NOTICE.unpack_from(body.tobytes())
    if not 1 <= kind >> 4 <= VERSION:
        raise InputError(f"the sender uses packet version {kind >> 4}, and this mnstream {VERSION}; upgrade the older")
    return Notice(size, identity, bool(kind & 1), kind >> 4 == 2)


def _numbers(quads: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(quads).view(">u4")[:, 0]


@kernel
def _checksums(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    registers = np.full(len(rows), 0xFFFFFFFF, np.uint32)
    for at in range(rows.shape[1]):
        for row in range(len(rows)):
            registers[row] = table[(registers[row] ^ rows[row, at]) & 0xFF] ^ registers[row] >> 8
    for row in range(len(rows)):
        registers[row] ^= 0xFFFFFFFF
    return registers
