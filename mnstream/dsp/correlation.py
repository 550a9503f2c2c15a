"""Correlating received symbols with known ones, for the receiver's kernels."""

import math

import numpy as np

from mnstream.support.compiled import brief_kernel, inline

F = np.float32
_SERIES_TERMS = 11


@brief_kernel
def correlate(received: np.ndarray, known: np.ndarray, times: np.ndarray, frequency: float) -> complex:
    """Σ received · known* · exp(−2πi · frequency · time)."""
    correlation = 0j
    for at in range(len(known)):
        correlation += received[at] * np.conj(known[at]) * phasor(-frequency * times[at])
    return correlation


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
    """exp(2πi · cycles) within 1e-5: the series for half the angle, squared. Unlike `exp`, it vectorises."""
    half_angle = F(np.pi * (cycles - np.rint(cycles)))
    real, imag = F(1), F(0)
    for term in range(_SERIES_TERMS, 0, -1):
        step = half_angle * F(1 / term)
        real, imag = F(1) - imag * step, real * step
    return np.complex64(complex(real * real - imag * imag, F(2) * real * imag))
