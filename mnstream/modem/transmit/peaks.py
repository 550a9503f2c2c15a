"""Lowering a burst's peaks by clipping and filtering (Armstrong, 2002), for a transmitter whose peak power is fixed.

Lower peaks let the mean power rise, and add distortion. The best trade depends on the noise: a weak link gains from
hard clipping, and a strong one loses.
"""

from typing import NamedTuple

import numpy as np

from mnstream.dsp.fourier import fast_size, fft, inverse_fft
from mnstream.dsp.pulses import HALF_SPAN, ROLL_OFF, RrcShaper, matched_filter

SPS = 4
_ROUNDS = 4  # After these, the last clipping leaves under −39 dB of the power outside the band.
_MARGIN = 256  # Samples that keep the filter's ringing from wrapping round.


class PeakTrade(NamedTuple):
    """What a clipping level costs. Both are ratios of powers."""

    level_db: float  # Above the mean power before clipping.
    backoff: float  # The peak over the wanted signal.
    distortion: float  # Over the wanted signal, after the matched filter.

    def sinr(self, peak_esn0: float, floor: float = 0.0) -> float:
        """At the receiver, with a linear peak Es/N0, and a `floor` of distortion that the radios add."""
        return 1 / (self.backoff / peak_esn0 + self.distortion + floor)


def limited(symbols: np.ndarray, level_db: float) -> np.ndarray:
    """Pulse-shaped samples at 4 a symbol, whose peak is 1, and which stay within the pulses' band."""
    shaper = RrcShaper(SPS)
    shaped = np.concatenate([shaper.push(symbols), shaper.flush()])
    level = np.sqrt(np.mean(np.abs(symbols) ** 2) * 10 ** (level_db / 10))
    samples = np.zeros(fast_size(len(shaped) + _MARGIN), np.complex64)
    samples[: len(shaped)] = shaped / level
    is_inside = np.abs(np.fft.fftfreq(len(samples), 1 / SPS)) < (1 + ROLL_OFF) / 2
    for _ in range(_ROUNDS):
        samples -= inverse_fft(fft(samples - _clipped(samples)) * is_inside)
    samples = _clipped(samples[: len(shaped)])
    return np.asarray(samples / np.abs(samples).max(), np.complex64)


def _clipped(samples: np.ndarray) -> np.ndarray:
    return np.asarray(samples / np.maximum(np.abs(samples), 1))


def trade_of(symbols: np.ndarray, level_db: float) -> PeakTrade:
    """Measured on some thousand symbols."""
    times = (np.arange(len(symbols)) + HALF_SPAN) * float(SPS)
    received = matched_filter(limited(symbols, level_db), SPS, times, (0.0, 0.0, 0.0, 0.0))
    wanted = symbols * (np.vdot(symbols, received) / np.vdot(symbols, symbols))
    power = float(np.mean(np.abs(wanted) ** 2))
    return PeakTrade(level_db, 1 / power, float(np.mean(np.abs(received - wanted) ** 2)) / power)
