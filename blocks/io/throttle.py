import time
from collections.abc import Iterator
from dataclasses import dataclass

from mnstream.errors import InputError
from mnstream.runtime.block import Batch, Block, Port

_BURST_S = 0.005


@dataclass
class Throttle(Block):
    """Pass frames on at no more than a given pace, a few milliseconds' worth at a time."""

    frames_per_s: float

    inputs = (Port("in", None),)
    outputs = (Port("out", None, "same"),)
    live = ("frames_per_s",)
    keeps_state = zero_copy = True

    def __post_init__(self) -> None:
        if not self.frames_per_s >= 0.001:
            raise InputError(f"frames_per_s is {self.frames_per_s}; give at least 0.001")
        self._due = 0.0

    def work(self, batch: Batch) -> Iterator[Batch]:
        first = 0
        while first < len(batch):
            piece = batch.select(slice(first, first + max(1, int(min(self.frames_per_s * _BURST_S, len(batch))))))
            self.sleep(self._due - time.monotonic())
            self._due = max(self._due, time.monotonic() - _BURST_S) + len(piece) / self.frames_per_s
            first += len(piece)
            yield piece
