"""Finding the samples in WAV and RF64 files (EBU Tech 3306), also as a recorder leaves them when it is stopped.

libsndfile decodes the samples, but it trusts the header's lengths. Those are 0 or 0xFFFFFFFF until a recorder closes
the file, several SDR programs let them wrap round at 4 GiB, and a KiwiSDR writes many data chunks.
"""

import logging
import os
import re
import struct
from collections.abc import Callable
from typing import IO, NamedTuple

from mnstream.errors import InputError

log = logging.getLogger("mnstream")
UNKNOWN_LENGTH = 0xFFFFFFFF
_MOST_CHUNKS, _MOST_CHUNK_BYTES = 256, 1 << 24


class Header(NamedTuple):
    """What stands before a file's samples."""

    format_chunk: bytes
    size: int  # Of the header itself.
    data_bytes: int  # As the header claims.
    is_kiwi: bool

    def as_empty_file(self) -> bytes:
        """A WAV file with this format and no samples."""
        chunks = b"WAVEfmt " + struct.pack("<I", len(self.format_chunk)) + self.format_chunk + b"data" + bytes(4)
        return b"RIFF" + struct.pack("<I", len(chunks)) + chunks


def is_wav(start: bytes) -> bool:
    """Whether a file's first 12 bytes are those of a WAV file."""
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_header(read: Callable[[int], bytes]) -> Header:
    """Read up to the first sample. `read` gives so many bytes, or fewer at the end."""
    if not is_wav(read(12)):
        raise InputError(
            "it does not start as a WAV file does; if it holds raw samples, rename it to .cs16 or the like"
        )
    chunks: dict[bytes, bytes] = {}
    position = 12
    for _ in range(_MOST_CHUNKS):
        if len(start := read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", start)
        position += 8
        if name == b"data":
            if size == UNKNOWN_LENGTH and len(chunks.get(b"ds64", b"")) >= 16:
                (size,) = struct.unpack_from("<8xQ", chunks[b"ds64"])
            return Header(chunks.get(b"fmt ", b""), position, size, b"kiwi" in chunks)
        if size > _MOST_CHUNK_BYTES:
            break
        chunks[name] = read(size + size % 2)[:256]
        position += size + size % 2
    raise InputError("this WAV file ends or is damaged before its first sample; record it again")


def sample_spans(name: object, file: IO[bytes], header: Header) -> list[tuple[int, int]]:
    """The start and the length of each run of samples, in bytes."""
    if not header.is_kiwi:
        return [(header.size, _data_bytes(name, file, header))]
    end = file.seek(0, os.SEEK_END)
    spans = []
    file.seek(header.size - 8)
    while len(start := file.read(8)) == 8:
        chunk, size = struct.unpack("<4sI", start)
        if chunk == b"data":
            spans.append((file.tell(), min(size, end - file.tell())))
        elif chunk != b"kiwi":
            log.warning("%s is damaged at byte %s; reading up to there", name, f"{file.tell() - 8:,}")
            break
        file.seek(size + size % 2, os.SEEK_CUR)
    return spans


def _data_bytes(name: object, file: IO[bytes], header: Header) -> int:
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
