"""Halving the sample rate, once or several times, with half-band filters."""

import numpy as np

from mnstream.support.compiled import pointer, summing_kernel

_ATTENUATION_DB = 70.0
_CHUNK = 1024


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
        room = np.empty((2, _CHUNK + 2 * len(self._taps)), np.uint64)
        _halve(self._held.view(np.uint64), samples.view(np.uint64), self._taps, room, halved.view(np.float32))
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


@summing_kernel
def _halve(held: np.ndarray, samples: np.ndarray, taps: np.ndarray, room: np.ndarray, halved: np.ndarray) -> None:
    """The input is `held` and then `samples`, each sample as one integer so that copying it vectorises.

    The even samples are set apart, which makes each tap a plain loop.
    """
    count = len(taps)
    source = pointer(samples)
    even, odd = pointer(room[0]), pointer(room[1])
    sides, middles = room[0].view(np.float32), room[1].view(np.float32)[2 * count - 2 :]
    for first in range(0, len(halved) // 2, _CHUNK):
        size = min(_CHUNK, len(halved) // 2 - first)
        pairs = size + 2 * count - 2
        start = 2 * first - len(held)
        from_held = min(max((1 - start) // 2, 0), pairs)
        for at in range(from_held):
            even[at] = held[2 * (first + at)]
            odd[at] = held[2 * (first + at) + 1] if start + 2 * at < -1 else source[0]
        for at in range(from_held, pairs):
            even[at] = source[start + 2 * at]
            odd[at] = source[start + 2 * at + 1]
        even[pairs] = source[start + 2 * pairs] if start + 2 * pairs >= 0 else held[2 * (first + pairs)]
        # Slices, since LLVM does not vectorise these loops over a pointer with offsets.
        out = halved[2 * first : 2 * (first + size)]
        for at in range(len(out)):
            out[at] = np.float32(0.5) * middles[at]
        for tap in range(count):
            weight = taps[tap]
            left = sides[2 * (count - 1 - tap) :]
            right = sides[2 * (count + tap) :]
            for at in range(len(out)):
                out[at] += weight * (left[at] + right[at])
