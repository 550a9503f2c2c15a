"""Cutting GNU Radio's messages, whose boundaries mean nothing, into frames with tags."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mnstream.interop.gnuradio.gr_messages import Message, Tag

# Each holds from the frame that it falls in until the next of its kind. Other tags are skipped.
USED_TAGS = {"weight": np.int64, "k": np.int64, "esn0_db": np.float64, "ok": np.bool_}


class StreamCutter:
    """Frames start at multiples of `length` in the sender's stream, so a gap costs only the frames it touches.

    Without a length, each cut is one frame of whatever has arrived.
    """

    def __init__(self, length: int | None, vlen: int = 1) -> None:
        self._length, self._vlen = length, vlen
        self._pieces: list[np.ndarray] = []
        self._start = 0  # The stream offset of the first waiting item.
        self._previous: int | None = None
        self._tags: list[Tag] = []
        self._current: dict[str, Any] = {}
        self._first_index = 0  # Indices keep rising when the sender starts again from offset 0.
        self.waiting = self.gaps = self.items_lost = self.repeats = self.restarts = 0

    def add(self, message: Message) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
        """Yields whatever must go out before this message, because it does not continue the stream."""
        expected = self._start + self.waiting
        offset = expected if message.offset is None else min(message.offset * self._vlen, 2**62)
        if offset != expected:
            if offset == self._previous and offset + len(message.items) == expected:
                self.repeats += 1
                return
            yield from self.cut()
            if offset < expected:
                self.restarts += 1
                self._first_index = min(self._first_index + expected // (self._length or expected) + 1, 2**61)
            elif self._previous is not None:
                self.gaps, self.items_lost = self.gaps + 1, self.items_lost + offset - expected
            self._pieces, self._start, self.waiting, self._tags = (
                [],
                offset,
                0,
                self._tags * (offset > expected),
            )
        self._previous = offset
        self._pieces.append(message.items)
        self.waiting += len(message.items)
        self._tags += [
            tag._replace(offset=tag.offset * self._vlen)
            for tag in message.tags
            if self._length
            and tag.key in USED_TAGS
            and abs(tag.value) < 2**31
            and offset <= tag.offset * self._vlen < offset + len(message.items)
        ]

    def cut(self) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
        """(frames, tags) for all whole frames so far."""
        length = self._length or self.waiting
        skip = -self._start % self._length if self._length else 0
        if not self.waiting or self.waiting < skip + length:
            return
        count, first = (self.waiting - skip) // length, (self._start + skip) // length
        items = np.concatenate(self._pieces)
        used = skip + count * length
        self._pieces, self._start, self.waiting = (
            [items[used:].copy()],
            self._start + used,
            self.waiting - used,
        )
        frames = items[skip:used].reshape(count, length)
        if self._length is None:
            yield frames, {}
            return
        tags, known_from = self._frame_tags(first, count, length)
        tags["index"] = self._first_index + first + np.arange(count)
        # Frames before a tag's first appearance go out without it.
        for begin, end in itertools.pairwise(sorted({0, count, *known_from.values()})):
            yield (
                frames[begin:end],
                {key: values[begin:end] for key, values in tags.items() if known_from.get(key, 0) <= begin},
            )

    def _frame_tags(self, first: int, count: int, length: int) -> tuple[dict[str, Any], dict[str, int]]:
        due = sorted((tag for tag in self._tags if tag.offset < self._start), key=lambda tag: tag.offset)
        self._tags = [tag for tag in self._tags if tag.offset >= self._start]
        tags: dict[str, Any] = {}
        known_from = {}
        for key, kind in USED_TAGS.items():
            changes = [(0, self._current[key])] if key in self._current else []
            changes += [(max(tag.offset // length - first, 0), tag.value) for tag in due if tag.key == key]
            if changes:
                frames, values = zip(*changes, strict=True)
                tags[key] = np.array(values).astype(kind)[np.searchsorted(frames, np.arange(count), "right") - 1]
                known_from[key], self._current[key] = frames[0], values[-1]
        return tags, known_from
