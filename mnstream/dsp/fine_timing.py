"""Timing to a hundredth of a symbol, which QAM needs.

A timing error adds a share of the signal's slope to each symbol. On a known symbol that shows in full, and the
slope can be taken from its neighbours. Unlike an early-late gate, this has no noise from the data.
"""

import numpy as np

from mnstream.dsp.phase import follow_phase
from mnstream.dsp.pulses import ROLL_OFF
from mnstream.support.compiled import brief_kernel, pointer

_LAGS = np.arange(1, 5)
# The raised cosine's slope at whole symbols before its peak, with the signs of a filter for the signal's slope.
_HALF = -((-1.0) ** _LAGS) * np.cos(np.pi * ROLL_OFF * _LAGS) / (_LAGS * (1 - (2 * ROLL_OFF * _LAGS) ** 2))
_TAPS = _HALF.astype(np.float32)


@brief_kernel
def slopes(symbols: np.ndarray) -> np.ndarray:
    """The signal's slope at each of some contiguous complex64 symbols."""
    slope = np.zeros(len(symbols), np.complex64)
    given, made = pointer(symbols.view(np.float32)), pointer(slope.view(np.float32))
    for lag in range(1, len(_TAPS) + 1):
        weight, step = _TAPS[lag - 1], 2 * lag
        for at in range(2 * len(symbols) - step):
            made[at] += weight * given[at + step]
        for at in range(2 * len(symbols) - step):
            made[at + step] -= weight * given[at]
    return slope


def lateness(symbols: np.ndarray, slope: np.ndarray, places: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """By how many symbols they were taken too late, and the variance of that."""
    received = symbols[places]
    return _fit_slope(received, slope[places], known * follow_phase(received, known, places)[0])


@brief_kernel
def _fit_slope(received: np.ndarray, slope: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    count, gain, like_gain = len(expected), 0.0, 0j
    for at in range(count):
        gain += (np.conj(expected[at]) * received[at]).real / count
        like_gain += np.conj(expected[at]) * slope[at] / count
    energy, agreement, noise = 1e-30, 0.0, 0.0
    for at in range(count):
        # The part of the slope that looks like a change of gain says nothing.
        residual, rest = received[at] - gain * expected[at], slope[at] - like_gain * expected[at]
        energy += rest.real**2 + rest.imag**2
        agreement += (np.conj(rest) * residual).real
        noise += residual.real**2 + residual.imag**2
    late = agreement / energy
    return late, max(noise - late * agreement, 0.0) / (2 * energy * count) + 1e-6
