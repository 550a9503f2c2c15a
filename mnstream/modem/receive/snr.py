"""Estimating gain and Es/N0 from the known symbols of recent frames."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mnstream.dsp.equalizer import STRONG_ECHO_DB
from mnstream.modem.format.air_format import AirFormat, Mode

# The estimate remembers known symbols until it is good to about this share of the amplitude, 0.2 dB.
_ACCURACY = 0.02
_MOST_FRAMES = 40
_CHANGE_SIGMAS = 4.0
HIGHEST_ESN0_DB = 30.0
# Where the signal has more than this share of the power, the rest is better measured than inferred.
_STRONG_SHARE, _NOISE_SYMBOLS = 0.8, 600


def frame_llrs(format: AirFormat, symbols: np.ndarray, mode: Mode, esn0_db: np.ndarray) -> np.ndarray:
    """(frames, n) LLRs of frames at phase 0 and unit power, noise included."""
    # A frame below its working point is lost anyway, so an estimate below it is best taken for an error.
    esn0 = np.maximum(10 ** (esn0_db[:, None] / 10), mode.working_esn0)
    data = symbols.take(mode.layout.data_places, axis=1)
    data.view(np.float32)[:] *= np.sqrt(1 + 1 / esn0).astype(np.float32)
    if mode.qam and not data.view(np.float32).all():  # An erased symbol would pass for a sure inner point.
        esn0 = np.where(data == 0, 1e-3, esn0)
    return format.llrs(data, mode, esn0)


class SnrTracker:
    """Takes frames at phase 0. At unit power, it has one number to follow: the signal's share."""

    def __init__(self) -> None:
        self._amplitude, self._symbols = 0.0, 0.0
        self._noise, self._noise_symbols = 0.0, 0

    def measure(
        self, symbols: np.ndarray, mode: Mode, follows: np.ndarray, echo_db: ArrayLike = -np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frames at unit power, and the Es/N0 of each in dB. A frame that `follows` no other starts afresh."""
        places, known = mode.known
        parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        powers = np.maximum(np.vecdot(parts, parts) / symbols.shape[1], np.float32(1e-30))
        if mode.qam and not parts.all():  # Its erased symbols are 0.
            powers *= symbols.shape[1] / np.maximum(np.count_nonzero(symbols, axis=1), 1)
        if np.abs(powers - 1).max(initial=0) > 1e-4:
            symbols = (parts * powers[:, None] ** -0.5).view(np.complex64)
        votes = symbols.take(places, axis=1) * known.conj()
        counts = np.maximum(np.count_nonzero(votes, axis=1), 1) if mode.qam else len(known)
        amplitudes = votes.real.sum(axis=1) / counts
        noises = np.maximum(np.vecdot(votes, votes).real / counts - amplitudes**2, 0)
        # What is left of an echo biases the header's amplitude, alike in every frame, so the noise is measured then.
        shares, has_echo = [], np.broadcast_to(np.asarray(echo_db) > STRONG_ECHO_DB, len(symbols))
        frames = zip(amplitudes.tolist(), noises.tolist(), follows, has_echo, strict=True)
        for amplitude, noise, continues, is_echoed in frames:
            share, rest = (
                self._follow(amplitude, continues, len(known)) ** 2,
                self._follow_noise(noise, continues, len(known)),
            )
            shares.append(1 - rest if mode.bits_per_symbol > 2 or share > _STRONG_SHARE or is_echoed else share)
        esn0 = np.clip(np.divide(shares, np.maximum(1 - np.array(shares), 1e-9)), 1e-3, 10 ** (HIGHEST_ESN0_DB / 10))
        return symbols, 10 * np.log10(esn0)

    def _follow_noise(self, measured: float, follows: bool, count: int) -> float:
        if not math.isfinite(measured):
            return 1.0
        if not follows or abs(measured - self._noise) > _CHANGE_SIGMAS * self._noise / math.sqrt(count):
            self._noise_symbols = 0
        self._noise_symbols = min(self._noise_symbols + count, max(_NOISE_SYMBOLS, count))
        self._noise += (measured - self._noise) * count / self._noise_symbols
        return self._noise

    def _follow(self, measured: float, follows: bool, count: int) -> float:
        if not math.isfinite(measured):
            return 0.0
        noise = max(1 - self._amplitude**2, 1e-3) / 2
        if not follows or abs(measured - self._amplitude) > _CHANGE_SIGMAS * math.sqrt(
            noise / count + noise / (self._symbols + 1)
        ):
            self._symbols = 0
        # √(Es/N0) is a/√(1 − a²), so an error e in the amplitude a changes it by the share e/(a·(1 − a²)).
        allowed_error = _ACCURACY * max(self._amplitude, 0.1) * 2 * noise
        symbols_needed = noise / allowed_error**2
        self._symbols = min(self._symbols + count, max(symbols_needed, count), _MOST_FRAMES * count)
        self._amplitude += (measured - self._amplitude) * count / self._symbols
        return max(self._amplitude, 0.0)
