"""Correlating received symbols with known ones, for the receiver's kernels."""

import math

import numpy as np

from mnstream.support.compiled import brief_kernel, inline
from mnstream.support.elementary import sine_cosine

F = np.float32


@brief_kernel
def correlation_score(correlation: complex, symbols: np.ndarray) -> float:
    """The generalised log-likelihood ratio that `symbols` hold a known sequence, from its correlation with them."""
    explained = abs(correlation) ** 2 / (len(symbols) * energy_of(symbols))
    return (1 - len(symbols)) * math.log(max(1 - explained, 1e-3))


@inline
def energy_of(symbols: np.ndarray) -> float:
    """The sum of squares, kept above 0."""
    energy = 1e-30
    for symbol in symbols:
        energy += symbol.real**2 + symbol.imag**2
    return energy


@inline
def phasor(cycles: float) -> np.complex64:
    """exp(2πi · cycles) within 1e-6: that of half the angle, squared. Unlike `exp`, it vectorises."""
    sine, cosine = sine_cosine(F(np.pi * (cycles - np.rint(cycles))))
    return np.complex64(complex(cosine * cosine - sine * sine, F(2) * cosine * sine))


@inline
def place_of_peak(values: np.ndarray, start: int, stop: int) -> int:
    """Where the highest value of a range is. A kernel with `np.argmax` takes a tenth of a second longer to load."""
    best = start
    for at in range(start, min(stop, len(values))):
        best = at if values[at] > values[best] else best
    return best
