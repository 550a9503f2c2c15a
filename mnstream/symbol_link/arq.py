"""Selective repeat by byte range, so that a packet can be sent again at another rate.

The link keeps order and the receiver reports on every frame. So a frame is lost if a report says that it
failed, or acknowledges a later one. Reports may be lost too; that only costs a needless repeat.
"""

from collections import deque

import numpy as np

from mnstream.support.ranges import Ranges

_NOTICE = (0, 0)


class Repeater:
    """The sender's record of which bytes have arrived, are on their way, or must go again."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.acknowledged = Ranges()
        self.in_flight: deque[tuple[int, int]] = deque()
        self.repeats = 0
        self._lost: deque[tuple[int, int]] = deque()
        self._cursor = self._furthest = self._whole_up_to = 0

    @property
    def done(self) -> bool:
        """Whether every byte has been acknowledged."""
        return self.acknowledged.size == self.size

    def next_packet(self, room: int, another_pass: bool) -> int | None:
        """Where the next packet starts: lost data first, then new data. None if there is nothing to send."""
        start = self._next_lost(room)
        if start is None:
            if another_pass and self._cursor >= self.size and all(frame == _NOTICE for frame in self.in_flight):
                self._cursor = 0  # For what was sent while no reports came.
            start = self._cursor = self.acknowledged.first_missing(self._cursor)
            if start >= self.size:
                return None
            self._cursor += room
        self.repeats += start < self._furthest
        self._furthest = max(self._furthest, start + room)
        self.in_flight.append((start, min(start + room, self.size)))
        return start

    def _next_lost(self, room: int) -> int | None:
        while self._lost:
            start, stop = self._lost.popleft()
            start = self.acknowledged.first_missing(start)
            if start < stop:
                self._lost.appendleft((start + room, stop))
                return start
        return None

    def sent_notices(self, count: int) -> None:
        """Note frames that carry no data, since each gets a report too."""
        self.in_flight.extend([_NOTICE] * count)

    def hear(self, reports: np.ndarray) -> None:
        """Rows of (start, stop, bytes whole from the start), with start = stop for a frame without data."""
        for start, stop, whole_up_to in reports.tolist():
            if whole_up_to < self._whole_up_to:  # The receiver was restarted.
                self.acknowledged, self._cursor = Ranges(), 0
            self._whole_up_to = whole_up_to
            self.acknowledged.add(start, stop)
            if start == stop and self.in_flight:
                self._lost.append(self.in_flight.popleft())
            elif (start, stop) in self.in_flight:
                while (frame := self.in_flight.popleft()) != (start, stop):
                    self._lost.append(frame)
        self.acknowledged.add(0, self._whole_up_to)
