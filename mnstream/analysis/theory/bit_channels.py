"""The binary channels that a QAM's levels make for a decoder that takes them one by one."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from mnstream.modulation.bpsk import noise_variance
from mnstream.modulation.qam import Qam

_LARGEST_LLR = 40.0


def level_magnitudes(qam: Qam, esn0_db: float, nodes: int = 1601) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each level, the distribution of its |LLR| with the prior in it, as values and their masses."""
    used, sigma = qam.probabilities > 0, math.sqrt(noise_variance(esn0_db))
    points, labels = qam.points[used].astype(float), qam.labels[used]
    z = np.linspace(-8, 8, nodes // len(points) * 2 + 1)
    y = (points[:, None] + sigma * z).ravel()
    masses = np.outer(qam.probabilities[used], np.exp(-z * z / 2)).ravel()
    metrics = np.log(qam.probabilities[used]) - (y[:, None] - points) ** 2 / (2 * sigma**2)
    sums = [[logsumexp(np.where(level == bit, metrics, -1e30), axis=1) for bit in (0, 1)] for level in labels.T]
    return [(np.minimum(np.abs(zero - one), _LARGEST_LLR), masses / masses.sum()) for zero, one in sums]


def equivocation_of(magnitudes: np.ndarray, masses: np.ndarray | Sequence[float]) -> float:
    """The entropy, in bits, that is left of a bit with this distribution of |LLR|."""
    small = np.exp(-magnitudes)
    return float((np.log1p(small) + magnitudes * small / (1 + small)) @ masses / math.log(2))


def gaussian_capacity_db(bits_per_symbol: float) -> float:
    """The Es/N0 at which log2(1 + Es/N0) is so many bits."""
    return 10 * math.log10(2**bits_per_symbol - 1)
