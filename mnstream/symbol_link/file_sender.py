"""Cutting a file into packets."""

import os
from pathlib import Path

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.support.seekable import open_seekable
from mnstream.symbol_link.packets import (
    MAX_FILE_BYTES,
    Notice,
    data_packets,
    identity_of,
    notice_packets,
    payload_bytes,
)

# Notices open a file, recur for a receiver that joins late, and close it. The closing ones also push
# the last data through filters that hold samples back, and give a receiver enough frames to lock.
OPENING_NOTICES, NOTICE_EVERY, CLOSING_NOTICES = 6, 256, 24


class FileSender:
    """Cuts a file into packets of one frame each."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = open_seekable(path)
            self.size = self._file.seek(0, os.SEEK_END)
            if self.size > MAX_FILE_BYTES:
                self._file.close()
                raise InputError(f"{path}: 4 GiB or larger, which is the limit; split it")
            self._identity = identity_of(self._file)
            self._file.seek(0)
            # Only a long run at the very start of a message harms a matcher, and an offset other than 0 ends that.
            self._whitens = self.size > 0 and not any(self._file.read(2))
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}; check the path") from None

    def notices(self, count: int, k: int, last: bool = False) -> np.ndarray:
        """Messages of k bits that announce the file or, with `last`, its end."""
        return notice_packets(Notice(self.size, self._identity, last, self._whitens), count, k)

    def packets(self, start: int, count: int, k: int) -> np.ndarray:
        """Up to `count` packets from byte `start` on. The file's last is padded with zeros."""
        room = payload_bytes(k)
        payloads = self._payloads(start, count, room)
        return data_packets(start + room * np.arange(len(payloads)), payloads, self._identity, k, self._whitens)

    def packets_at(self, starts: list[int], k: int) -> np.ndarray:
        """Messages of k bits with the data at these offsets."""
        room = payload_bytes(k)
        payloads = np.array([self._payloads(start, 1, room) for start in starts], np.uint8).reshape(-1, room)
        return data_packets(np.array(starts), payloads, self._identity, k, self._whitens)

    def _payloads(self, start: int, count: int, room: int) -> np.ndarray:
        wanted = min(count * room, self.size - start)
        self._file.seek(start)
        content = self._file.read(wanted)
        if len(content) < wanted:
            raise RunError(f"{self._path} shrank while it was being sent; send it again")
        return np.frombuffer(content + bytes(-wanted % room), np.uint8).reshape(-1, room)

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()
