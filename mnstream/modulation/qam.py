"""Square QAM with the Gray labels of 3GPP TS 38.211, and its exact soft demapper with priors.

I and Q are two real dimensions. Each has a sign bit, level 0, and the further levels label its amplitude.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mnstream.errors import InputError
from mnstream.modulation.interface import label_of
from mnstream.support.arrays import for_kernel
from mnstream.support.compiled import kernel, pointer
from mnstream.support.elementary import F, exp, log

# The decoder would take a larger LLR for a certainty.
LARGEST_LLR = 13.0
_DIMENSIONS_AT_ONCE = 256  # Their sums stay in the first-level cache.


@cache
def amplitude_labels(levels: int) -> np.ndarray:
    """(amplitudes, levels − 1): the bits of the amplitudes 1, 3, 5, ...

    >>> amplitude_labels(3).tolist()
    [[0, 1], [0, 0], [1, 0], [1, 1]]
    """
    index = np.arange(1 << levels - 1)[:, None]
    gray = (index ^ index >> 1) >> np.arange(levels - 2, -1, -1) & 1
    return np.asarray(gray ^ (np.arange(levels - 1) > 0), np.uint8)


def consecutive_places(n: int, bits: int) -> np.ndarray:
    """Each symbol takes the next bits of the frame."""
    return _by_level(np.arange(n).reshape(-1, bits))


def interleaved_places(n: int, bits: int) -> np.ndarray:
    """5G NR's bit interleaver (TS 38.212, 5.4.2.2), which gives the first bits of a frame the safest levels."""
    return _by_level(np.arange(n).reshape(bits, -1).T)


def _by_level(by_symbol: np.ndarray) -> np.ndarray:
    symbols, bits = by_symbol.shape
    return by_symbol.reshape(symbols, bits // 2, 2).transpose(1, 0, 2).reshape(bits // 2, -1)


def check_fits(n: int, bits: int) -> None:
    """Refuse a frame that is no whole number of symbols."""
    if n % bits:
        raise InputError(
            f"{label_of(bits)} needs a multiple of {bits} sent bits, and a frame has {n}; use {n - n % bits}"
        )


class Qam:
    """`places[level, dimension]` is a bit's place in the frame. `composition` counts the amplitudes, if they differ."""

    def __init__(self, places: np.ndarray, composition: Sequence[int] | None = None) -> None:
        self.places = np.ascontiguousarray(places, np.uint32)
        levels, dimensions = places.shape
        self.bits, self.symbols = 2 * levels, dimensions // 2
        counts = np.ones(1 << levels - 1) if composition is None else np.array(composition, float)
        amplitudes, shares = 2 * np.arange(len(counts)) + 1.0, counts / counts.sum()
        amplitudes /= np.sqrt(2 * shares @ amplitudes**2)
        # The values of one real dimension, with their probabilities and their bits.
        self.points = np.concatenate([amplitudes, -amplitudes]).astype(F)
        self.probabilities = np.tile(shares, 2) / 2
        signs = np.repeat([0, 1], len(counts))[:, None]
        self.labels = np.hstack([signs, np.tile(amplitude_labels(levels), (2, 1))]).astype(np.uint8)
        self._by_label = self.points[np.argsort(self.labels @ (1 << np.arange(levels)))]
        self._used = self.probabilities > 0
        self._demapping = (
            self.points[self._used],
            np.log(self.probabilities[self._used]).astype(F),
            self.labels[self._used],
        )

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """(frames, n) bits to (frames, symbols) complex64."""
        self._check(bits, self.places.size, "bits")
        values = np.empty((len(bits), 2 * self.symbols), F)
        _map(for_kernel(bits, np.uint8), self.places, self._by_label, values)
        return values.view(np.complex64)

    def demodulate(self, received: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(frames, n) LLRs with the priors in them, up to ±13. A symbol that is NaN gives NaN."""
        self._check(received, self.symbols, "symbols")
        if variance.shape not in ((len(received), 1), received.shape):
            raise InputError(f"got variances of shape {variance.shape} for symbols of shape {received.shape}")
        llr = np.empty((len(received), self.places.size), F)
        values = for_kernel(received, np.complex64).view(F)
        _demap(values, for_kernel(0.5 / variance, F), *self._demapping, self.places, llr)
        return llr

    def expectations(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each symbol's mean and variance, given its prior and (frames, n) LLRs that hold no prior."""
        points, log_priors, labels = self._demapping
        scores = log_priors[:, None] - labels.astype(F) @ llr.take(self.places, axis=1).clip(-LARGEST_LLR, LARGEST_LLR)
        weights = np.exp(scores, out=scores)
        total, first, second = (np.vander(points, 3, increasing=True).T.astype(F) @ weights).transpose(1, 0, 2)
        means = np.ascontiguousarray(first / total)
        variances = np.maximum(second / total - means**2, 0)
        return means.view(np.complex64), variances[:, ::2] + variances[:, 1::2]

    def _check(self, frames: np.ndarray, length: int, items: str) -> None:
        if frames.shape[1:] != (length,):
            raise InputError(f"a frame of {label_of(self.bits)} has {length} {items}, not {frames.shape[-1]}")


@kernel
def _map(bits: np.ndarray, places: np.ndarray, by_label: np.ndarray, values: np.ndarray) -> None:
    levels, dimensions = places.shape
    source, place, point, target = pointer(bits), pointer(places), pointer(by_label), pointer(values)
    labels = np.empty(dimensions, np.uint8)
    for frame in range(len(bits)):
        labels[:] = 0
        for level in range(levels):
            for at in range(dimensions):
                labels[at] |= (source[frame * bits.shape[1] + place[level * dimensions + at]] & 1) << level
        for at in range(dimensions):
            target[frame * dimensions + at] = point[labels[at]]


@kernel
def _demap(
    values: np.ndarray,
    precisions: np.ndarray,
    points: np.ndarray,
    log_priors: np.ndarray,
    labels: np.ndarray,
    places: np.ndarray,
    llr: np.ndarray,
) -> None:
    """L = ln Σ P(x)·exp(−precision·(y − x)²) over the points with a 0, less the same over those with a 1."""
    (levels, dimensions), size = places.shape, _DIMENSIONS_AT_ONCE
    y, precision, best, weight = np.empty(size, F), np.empty(size, F), np.empty(size, F), np.empty(size, F)
    sums, place, target = np.empty((levels, 2, size), F), pointer(places), pointer(llr)
    for frame in range(len(values)):
        for first in range(0, dimensions, size):
            count = min(size, dimensions - first)
            for at in range(count):
                y[at] = values[frame, np.uint64(first + at)]
            precision[:] = precisions[frame, 0]
            for at in range(count if precisions.shape[1] > 1 else 0):
                precision[at] = precisions[frame, np.uint64((first + at) >> 1)]
            best[:], sums[:] = -np.inf, 1e-20
            for point in range(len(points)):
                x, prior = points[point], log_priors[point]
                for at in range(count):
                    metric = prior + precision[at] * x * (F(2) * y[at] - x)
                    best[at] = metric if metric > best[at] else best[at]
            for point in range(len(points)):
                x, prior = points[point], log_priors[point]
                for at in range(count):
                    metric = prior + precision[at] * x * (F(2) * y[at] - x) - best[at]
                    weight[at] = exp(metric if metric > F(-40) else F(-40))
                for level in range(levels):
                    total = sums[level, labels[point, level]]
                    for at in range(count):
                        total[at] += weight[at]
            for level in range(levels):
                zeros, ones = sums[level, 0], sums[level, 1]
                for at in range(count):
                    # The last term is NaN where y is no finite number, and otherwise 0.
                    weight[at] = min(max(log(zeros[at] / ones[at]), F(-LARGEST_LLR)), F(LARGEST_LLR)) + F(0) * y[at]
                for at in range(count):
                    target[frame * llr.shape[1] + place[level * dimensions + first + at]] = weight[at]
