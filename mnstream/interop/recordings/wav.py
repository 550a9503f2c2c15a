"""WAV and RF64 files (EBU Tech 3306), also as a recorder leaves them when it is stopped.

The header is read here because the libraries trust its lengths. Those are 0 or 0xFFFFFFFF until a recorder
closes the file, and several SDR programs let them wrap round at 4 GiB.
"""

import logging
import os
import re
import struct
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from mnstream.errors import InputError
from mnstream.interop.recordings.sample_types import SampleType

log = logging.getLogger("mnstream")
HEADER_BYTES, RF64_HEADER_BYTES = 44, 80
MOST_DATA_BYTES = 2**32 - HEADER_BYTES  # Beyond this, a file must be RF64.
UNKNOWN_LENGTH = 0xFFFFFFFF
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PARTS = {(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "<i4", (_PCM, 4): "<i4", (_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
_MOST_CHUNKS, _MOST_CHUNK_BYTES = 256, 1 << 24


class Header(NamedTuple):
    """What stands before a file's samples."""

    kind: SampleType
    sample_rate: float | None
    size: int  # Of the header itself.
    data_bytes: int  # As the header claims.


def is_wav(start: bytes) -> bool:
    """Whether a file's first 12 bytes are those of a WAV file."""
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_header(read: Callable[[int], bytes]) -> Header:
    """Read up to the first sample. `read` gives so many bytes, or fewer at the end."""
    if not is_wav(read(12)):
        raise InputError(
            "it does not start as a WAV file does; if it holds raw samples, rename it to .cs16 or the like"
        )
    chunks, position = dict[bytes, bytes](), 12
    for _ in range(_MOST_CHUNKS):
        if len(start := read(8)) < 8:
            break
        (name, size), position = struct.unpack("<4sI", start), position + 8
        if name == b"data":
            if size == UNKNOWN_LENGTH and len(chunks.get(b"ds64", b"")) >= 16:
                (size,) = struct.unpack_from("<8xQ", chunks[b"ds64"])
            return Header(*_format(chunks.get(b"fmt ", b"")), position, size)
        if size > _MOST_CHUNK_BYTES:
            break
        chunks[name], position = read(size + size % 2)[:64], position + size + size % 2
    raise InputError("this WAV file ends or is damaged before its first sample; record it again")


def _format(chunk: bytes) -> tuple[SampleType, float | None]:
    if len(chunk) < 16:
        raise InputError("this WAV file does not say how its samples are stored; record it again")
    encoding, channels, sample_rate, _, sample_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
    if encoding == _EXTENSIBLE and len(chunk) >= 26:
        (encoding,) = struct.unpack_from("<H", chunk, 24)
    if channels not in (1, 2):
        raise InputError(f"it has {channels} channels; save I and Q on their own")
    width = sample_bytes // channels
    if (encoding, width) not in _PARTS:
        raise InputError(f"its samples have encoding {encoding} with {bits} bits; convert it to PCM or floats")
    return SampleType(np.dtype(_PARTS[encoding, width]), channels == 2, is_24_bit=width == 3), sample_rate or None


def data_bytes(name: object, file: IO[bytes], header: Header) -> int:
    """How many bytes of samples there are. A length is believed if only whole chunks follow it."""
    present = file.seek(0, os.SEEK_END) - header.size
    if _only_chunks_follow(file, header.size + header.data_bytes, header.size + present):
        return header.data_bytes
    unwrapped = present - (present - header.data_bytes) % 2**32
    if unwrapped > 0 and _only_chunks_follow(file, header.size + unwrapped, header.size + present):
        log.warning("%s: the length in its header has wrapped round at 4 GiB; reading all of it", name)
        return unwrapped
    log.warning(
        "%s: its header gives %s bytes of samples and %s follow, as when a recorder is stopped; reading to the end",
        name,
        f"{header.data_bytes:,}",
        f"{present:,}",
    )
    return present


def _only_chunks_follow(file: IO[bytes], position: int, end: int) -> bool:
    for _ in range(_MOST_CHUNKS):
        if position >= end - position % 2:  # A chunk of odd length has a byte of padding, which some writers omit.
            return position <= end
        position = file.seek(position + position % 2)
        if not re.fullmatch(rb"(?s)\w[\w ]{3}.{4}", start := file.read(8)):
            return False
        position += 8 + int.from_bytes(start[4:], "little")
    return False


def header_for(kind: SampleType, sample_rate: float, size: int | None) -> bytes:
    """The header for so many bytes of samples: RF64's past 4 GiB, and without lengths for None."""
    rate, channels = max(round(sample_rate), 1), 2 if kind.is_complex else 1
    if rate * kind.size >= 2**32:
        raise InputError(f"a WAV file cannot state {sample_rate:g} samples a second; write .sigmf-meta")
    encoding = _FLOAT if kind.part.kind == "f" else _PCM
    fields = (encoding, channels, rate, rate * kind.size, kind.size, 8 * kind.part.itemsize)
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, *fields)
    if size is not None and size <= MOST_DATA_BYTES:
        start = struct.pack("<4sI4s", b"RIFF", size + HEADER_BYTES - 8, b"WAVE")
        return start + layout + struct.pack("<4sI", b"data", size)
    start = struct.pack("<4sI4s", b"RIFF" if size is None else b"RF64", UNKNOWN_LENGTH, b"WAVE")
    if size is not None:
        start += struct.pack("<4sIQQQI", b"ds64", 28, size + RF64_HEADER_BYTES - 8, size, size // kind.size, 0)
    return start + layout + struct.pack("<4sI", b"data", UNKNOWN_LENGTH)


def make_room_for_rf64(file: IO[bytes]) -> None:
    """Move the samples back. Smaller files keep the 44-byte header, which some SDR programs count on."""
    stop = file.seek(0, os.SEEK_END)
    while stop > HEADER_BYTES:
        start = file.seek(max(stop - (1 << 24), HEADER_BYTES))
        piece = file.read(stop - start)
        file.seek(start + RF64_HEADER_BYTES - HEADER_BYTES)
        file.write(piece)
        stop = start
    file.seek(0, os.SEEK_END)
