"""Timing to a hundredth of a symbol, which QAM needs.

A timing error adds a share of the signal's slope to each symbol. On a known symbol that shows in full, and the
slope can be taken from its neighbours. Unlike an early-late gate, this has no noise from the data.
"""

import numpy as np

from mnstream.dsp.phase import follow_phase
from mnstream.dsp.pulses import ROLL_OFF

_LAGS = np.arange(1, 5)
# The raised cosine's slope at whole symbols before its peak, with the signs of a filter for the signal's slope.
_HALF = -((-1.0) ** _LAGS) * np.cos(np.pi * ROLL_OFF * _LAGS) / (_LAGS * (1 - (2 * ROLL_OFF * _LAGS) ** 2))
_SLOPE_FILTER = np.concatenate([_HALF[::-1], [0], -_HALF]).astype(np.float32)


def slopes(symbols: np.ndarray) -> np.ndarray:
    """The signal's slope at each symbol."""
    return np.convolve(symbols, _SLOPE_FILTER, "same")


def lateness(symbols: np.ndarray, slope: np.ndarray, places: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """By how many symbols they were taken too late, and the variance of that."""
    received, slope = symbols[places], slope[places]
    expected = known * follow_phase(received, known, places)[0]
    gain = np.vdot(expected, received).real / len(known)
    # The part of the slope that looks like a change of gain says nothing.
    residuals, slope = received - gain * expected, slope - expected * np.vdot(expected, slope) / len(known)
    energy = float(np.vdot(slope, slope).real) + 1e-30
    late = float(np.vdot(slope, residuals).real) / energy
    return late, float(np.mean(np.abs(residuals - late * slope) ** 2)) / (2 * energy) + 1e-6
