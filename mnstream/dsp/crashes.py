"""Erasing static crashes: stretches that are far louder than what comes before and after them.

Only its end tells a crash from the start of a signal, so the samples after a rise have to wait.
"""

import numpy as np

from mnstream.support.compiled import inline, pointer, summing_kernel

_CELL_SYMBOLS = 8
# Shorter ones are impulses, which are better blanked sample by sample. A longer rise is a new level.
_LEAST_CELLS = 3
_MOST_CELLS = 50
# Powers over the level: of a cell that starts a crash, of two that end it, and the least mean of a crash.
_LOUD = 6.0
_QUIET = 2.5
_CRASH = 8.0
# The level is the higher of two means, so that it follows a rise at once and outlasts a fade.
_FAST_CELLS = 8
_SLOW_CELLS = 128


class CrashBlanker:
    """Works in place on a buffer that the caller extends at the end, and shortens at the start with `advance`."""

    def __init__(self, sps: float) -> None:
        self._cell = round(_CELL_SYMBOLS * sps)
        self.reach = (_MOST_CELLS + 3) * self._cell  # The most samples that wait.
        self._done = 0
        self._fast = 0.0
        self._slow = 0.0

    def blank(self, samples: np.ndarray) -> int:
        """Zero the crashes in complex64 samples. Returns how many of them are final."""
        values = samples[self._done :].view(np.float32)
        cells, self._fast, self._slow = _blank(values, 2 * self._cell, self._fast, self._slow)
        self._done += cells * self._cell
        return self._done

    def advance(self, count: int) -> None:
        """The buffer has lost so many final samples."""
        self._done -= count


@summing_kernel
def _blank(values: np.ndarray, width: int, fast: float, slow: float) -> tuple[int, float, float]:
    parts = pointer(values)
    powers = np.empty(len(values) // width)
    for cell in range(len(powers)):
        energy = 0.0
        for at in range(cell * width, (cell + 1) * width):
            energy += np.float64(parts[at]) * np.float64(parts[at])
        powers[cell] = energy
    cell = 0
    while cell < len(powers):
        level = max(fast, slow)
        if not powers[cell] > _LOUD * level:
            if powers[cell] > 0:
                fast += (powers[cell] - fast) / _FAST_CELLS
                slow += (powers[cell] - slow) / _SLOW_CELLS
            cell += 1
            continue
        length, mean = _loud_run(powers, cell, _QUIET * level)
        if length == _MOST_CELLS:
            fast = slow = mean if mean < np.inf else 0.0
        elif cell + length + 1 >= len(powers):
            break
        elif length >= _LEAST_CELLS and mean > _CRASH * level:
            for at in range(cell * width, (cell + length) * width):
                parts[at] = 0
        cell += length
    return cell, fast, slow


@inline
def _loud_run(powers: np.ndarray, first: int, quiet: float) -> tuple[int, float]:
    """The cells up to the first two quiet ones, and their mean power."""
    length = 1
    total = powers[first]
    while length < _MOST_CELLS and first + length + 1 < len(powers):
        if powers[first + length] < quiet and powers[first + length + 1] < quiet:
            break
        total += powers[first + length]
        length += 1
    return length, total / length
