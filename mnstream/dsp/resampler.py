"""Changing the sample rate by any ratio near 1, with a windowed sinc. `Channelizer` does the large ratios."""

import math

import numpy as np

from mnstream.dsp.history import History
from mnstream.support.compiled import pointer, summing_kernel

HALF_TAPS, _PHASES = 12, 512


class Resampler:
    """Output sample i is the input at time i·`step` − `delay`.

    The signal must fit 0.4 of the lower of the two rates.
    """

    def __init__(self, step: float, delay: float = 0.0) -> None:
        self._step, self._delay, self._input, self.made = step, delay, History(), 0
        offsets = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        window = np.i0(6 * np.sqrt(1 - (offsets / HALF_TAPS) ** 2)) / np.i0(6)
        self._bank = (np.sinc(offsets) * window).astype(np.float32)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The output that these samples complete."""
        self._input.append(samples.ravel())
        stop = max(math.ceil((self._input.end - HALF_TAPS - 1 + self._delay) / self._step), self.made)
        times, self.made = np.arange(self.made, stop) * self._step - self._delay - self._input.start, stop
        resampled = np.empty(len(times), np.complex64)
        _interpolate(self._input.samples, self._bank, times, resampled)
        self._input.forget_before(stop * self._step - self._delay - HALF_TAPS - 1)
        return resampled

    def flush(self) -> np.ndarray:
        """The end of the signal."""
        return self.push(np.zeros(2 * HALF_TAPS + 2, np.complex64))


@summing_kernel
def _interpolate(samples: np.ndarray, bank: np.ndarray, times: np.ndarray, resampled: np.ndarray) -> None:
    values, taps = pointer(samples), pointer(bank)
    for at in range(len(times)):
        whole = math.floor(times[at])
        row, first = int((times[at] - whole) * _PHASES + 0.5) * 2 * HALF_TAPS, whole + 1 - HALF_TAPS
        real = imag = np.float32(0)
        for tap in range(max(-first, 0), min(2 * HALF_TAPS, len(samples) - first)):
            real += taps[row + tap] * values[first + tap].real
            imag += taps[row + tap] * values[first + tap].imag
        resampled[at] = complex(real, imag)
