"""The recent part of a stream of samples, addressed by position in the stream."""

import numpy as np

_MOST_SPARE = 1 << 21


class History:
    """Appending and forgetting cost no more than the samples that they touch, on average."""

    def __init__(self) -> None:
        self._room = np.empty(1 << 12, np.complex64)
        self._first = 0  # Where in the room the oldest sample is.
        self.start = self.end = 0

    @property
    def samples(self) -> np.ndarray:
        """Those from `start` to `end`, until the next `append`."""
        return self._room[self._first : self._first + self.end - self.start]

    def append(self, samples: np.ndarray) -> None:
        """Add samples at the end."""
        kept = self.samples
        if self._first + len(kept) + len(samples) > len(self._room):
            needed = len(kept) + len(samples)
            if len(self._room) < needed + min(needed, _MOST_SPARE):
                self._room = np.empty(needed + min(3 * needed, 2 * _MOST_SPARE), np.complex64)
            self._room[: len(kept)], self._first = kept, 0
        self._room[self._first + len(kept) :][: len(samples)] = samples
        self.end += len(samples)

    def copy_to(self, target: np.ndarray, start: int) -> None:
        """Fill an array with the samples from `start` on, and with 0 where none are kept."""
        skipped = min(max(self.start - start, 0), len(target))
        kept = self.samples[max(start - self.start, 0) :][: len(target) - skipped]
        target[:skipped] = target[skipped + len(kept) :] = 0
        target[skipped : skipped + len(kept)] = kept

    def forget_before(self, position: float) -> None:
        """Let go of older samples."""
        dropped = max(min(int(position), self.end) - self.start, 0)
        self.start, self._first = self.start + dropped, self._first + dropped
