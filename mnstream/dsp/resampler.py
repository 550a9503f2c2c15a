"""Changing the sample rate by any ratio, with a windowed sinc."""

import math
from functools import cache

import numpy as np

from mnstream.dsp.decimator import Decimator
from mnstream.dsp.history import History
from mnstream.support.compiled import pointer, summing_kernel

HALF_TAPS, _PHASES = 12, 512
BAND = 0.4  # Of the sample rate, on either side of 0: what passes unharmed.


@cache
def _bank(cutoff: float) -> np.ndarray:
    """A row of taps for each fraction of a sample."""
    half = math.ceil(HALF_TAPS / cutoff)
    offsets = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(1 - (offsets / half) ** 2)) / np.i0(6)
    return (cutoff * np.sinc(cutoff * offsets) * window).astype(np.float32)


def interpolate(samples: np.ndarray, times: np.ndarray, cutoff: float = 1.0) -> np.ndarray:
    """The signal between its complex64 samples, low-passed to a share of their band. Outside them it is 0."""
    values = np.empty(len(times), np.complex64)
    _interpolate(samples, _bank(cutoff), times, values)
    return values


class Interpolator:
    """Output sample i is the input at time i·`step` − `delay`. The signal must fit BAND of the lower rate."""

    def __init__(self, step: float, delay: float = 0.0, cutoff: float = 1.0) -> None:
        self._step, self._delay, self._cutoff, self._input, self.made = step, delay, cutoff, History(), 0
        self._reach = math.ceil(HALF_TAPS / cutoff) + 1

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The output that these samples complete."""
        self._input.append(samples.ravel())
        stop = max(math.ceil((self._input.end - self._reach + self._delay) / self._step), self.made)
        times, self.made = np.arange(self.made, stop) * self._step - self._delay - self._input.start, stop
        resampled = interpolate(self._input.samples, times, self._cutoff)
        self._input.forget_before(stop * self._step - self._delay - self._reach)
        return resampled

    def flush(self) -> np.ndarray:
        """The end of the signal."""
        return self.push(np.zeros(2 * self._reach, np.complex64))


class RateChanger:
    """Makes `ratio` samples of each one. It halves the rate first, as often as it can, and lets nothing alias."""

    def __init__(self, ratio: float) -> None:
        self._decimator = Decimator(max(math.floor(-math.log2(ratio)), 0), BAND)
        rest = ratio * self._decimator.factor
        self._interpolator = Interpolator(1 / rest, cutoff=min(rest, 1.0))

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The output that these samples complete."""
        return self._interpolator.push(self._decimator.push(samples.astype(np.complex64, copy=False).ravel()))

    def flush(self) -> np.ndarray:
        """The end of the signal."""
        return np.concatenate([self._interpolator.push(self._decimator.flush()), self._interpolator.flush()])


@summing_kernel
def _interpolate(samples: np.ndarray, bank: np.ndarray, times: np.ndarray, resampled: np.ndarray) -> None:
    values, taps, width = pointer(samples), pointer(bank), bank.shape[1]
    for at in range(len(times)):
        whole = math.floor(times[at])
        row, first = int((times[at] - whole) * _PHASES + 0.5) * width, whole + 1 - width // 2
        real = imag = np.float32(0)
        for tap in range(max(-first, 0), min(width, len(samples) - first)):
            real += taps[row + tap] * values[first + tap].real
            imag += taps[row + tap] * values[first + tap].imag
        resampled[at] = complex(real, imag)
