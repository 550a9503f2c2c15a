"""Timing to a hundredth of a symbol, which QAM needs.

A timing error adds a share of the signal's slope to each symbol. On a known symbol that shows in full, and the
slope can be taken from its neighbours. Unlike an early-late gate, this has no noise from the data.
"""

import numpy as np

from mnstream.dsp.phase import follow_phase
from mnstream.dsp.pulses import ROLL_OFF
from mnstream.support.compiled import brief_kernel

_LAGS = np.arange(1, 5)
# The raised cosine's slope at whole symbols before its peak, with the signs of a filter for the signal's slope.
_HALF = -((-1.0) ** _LAGS) * np.cos(np.pi * ROLL_OFF * _LAGS) / (_LAGS * (1 - (2 * ROLL_OFF * _LAGS) ** 2))
_TAPS = _HALF.astype(np.float32)


def slopes(symbols: np.ndarray) -> np.ndarray:
    """The signal's slope at each of some complex64 symbols."""
    padded = np.zeros(len(symbols) + 2 * len(_TAPS), np.complex64)
    padded[len(_TAPS) : -len(_TAPS)] = symbols
    slope = np.zeros(len(symbols), np.complex64)
    _differences(padded.view(np.float32), _TAPS, slope.view(np.float32))
    return slope


@brief_kernel
def _differences(padded: np.ndarray, taps: np.ndarray, slope: np.ndarray) -> None:
    """Both arrays hold I and Q in turn."""
    for lag in range(1, len(taps) + 1):
        weight = taps[lag - 1]
        later = padded[2 * (len(taps) + lag) :]
        earlier = padded[2 * (len(taps) - lag) :]
        for at in range(len(slope)):
            slope[at] += weight * (later[at] - earlier[at])


def lateness(symbols: np.ndarray, slope: np.ndarray, places: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """By how many symbols they were taken too late, and the variance of that."""
    received, slope = symbols[places], slope[places]
    expected = known * follow_phase(received, known, places)[0]
    gain = np.vdot(expected, received).real / len(known)
    # The part of the slope that looks like a change of gain says nothing.
    residuals, slope = received - gain * expected, slope - expected * np.vdot(expected, slope) / len(known)
    energy = float(np.vdot(slope, slope).real) + 1e-30
    late = float(np.vdot(slope, residuals).real) / energy
    rest = residuals - late * slope
    return late, float(np.vdot(rest, rest).real) / (2 * energy * len(rest)) + 1e-6
