"""Halving the sample rate, once or several times, with half-band filters."""

import numpy as np

from mnstream.support.compiled import pointer, summing_kernel

_ATTENUATION_DB = 70.0


def half_band_taps(band: float) -> np.ndarray:
    """The taps at odd distances from the middle, which is 1/2. They keep `band` cycles per sample free of aliases."""
    # Kaiser's formulas for the length and the window.
    count = int(np.ceil((_ATTENUATION_DB - 8) / (2.285 * 2 * np.pi * (0.5 - 2 * band)) / 4)) + 1
    odd = 2 * np.arange(count) + 1
    taps = np.sinc(odd / 2) * np.i0(0.1102 * (_ATTENUATION_DB - 8.7) * np.sqrt(1 - (odd / (2 * count)) ** 2))
    return np.asarray(taps / (4 * taps.sum()), np.float32)


class _Halving:
    def __init__(self, band: float) -> None:
        self._taps = half_band_taps(band)
        self.reach = 2 * len(self._taps) - 1
        self._held = np.zeros(self.reach, np.complex64)

    def push(self, samples: np.ndarray) -> np.ndarray:
        count = max((len(self._held) + len(samples) - 2 * self.reach + 1) // 2, 0)
        halved = np.empty(count, np.complex64)
        _halve(self._held, samples, self._taps, halved.view(np.float32))
        used = 2 * count - len(self._held)
        self._held = samples[used:].copy() if used >= 0 else np.concatenate([self._held[2 * count :], samples])
        return halved


class Decimator:
    """Output sample i is the filtered input at i·2^`halvings`. It keeps `band` cycles per output sample, under 1/2."""

    def __init__(self, halvings: int, band: float = 0.3) -> None:
        self.factor = 2**halvings
        self._stages = [_Halving(band / 2**left) for left in range(halvings, 0, -1)]

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The output that these complex64 samples complete."""
        for stage in self._stages:
            samples = stage.push(np.ascontiguousarray(samples))
        return samples

    def flush(self) -> np.ndarray:
        """The end of the signal."""
        return self.push(np.zeros(sum(stage.reach << at for at, stage in enumerate(self._stages)), np.complex64))


def decimator_for(sps: float) -> Decimator:
    """One that brings 16 or more samples per symbol down to between 4 and 8, and leaves fewer as they are."""
    return Decimator(int(np.log2(sps / 4)) if sps >= 16 else 0)


_CHUNK = 1024


@summing_kernel
def _halve(held: np.ndarray, samples: np.ndarray, taps: np.ndarray, halved: np.ndarray) -> None:
    """The input is `held` and then `samples`. Its even samples are set apart, so that each tap is one plain loop."""
    count, before = len(taps), len(held)
    even, odd = np.empty(_CHUNK + 2 * count, np.complex64), np.empty(_CHUNK + 2 * count, np.complex64)
    source, sides, middles = pointer(samples), pointer(even.view(np.float32)), pointer(odd.view(np.float32))
    for first in range(0, len(halved) // 2, _CHUNK):
        size = min(_CHUNK, len(halved) // 2 - first)
        pairs, start = size + 2 * count - 2, 2 * first - before
        if start < 0:
            for at in range(2 * pairs + 1):
                (odd if at % 2 else even)[at // 2] = source[start + at] if start + at >= 0 else held[2 * first + at]
        else:
            for at in range(pairs):
                even[at], odd[at] = source[start + 2 * at], source[start + 2 * at + 1]
            even[pairs] = source[start + 2 * pairs]
        out = pointer(halved[2 * first :])
        for at in range(2 * size):
            out[at] = np.float32(0.5) * middles[at + 2 * count - 2]
        for tap in range(count):
            weight, left, right = taps[tap], 2 * (count - 1 - tap), 2 * (count + tap)
            for at in range(2 * size):
                out[at] += weight * (sides[left + at] + sides[right + at])
    even[0] = odd[0]  # Keeps both arrays alive while their pointers are in use.
