"""Estimating Es/N0 from the known symbols of recent frames, and with it the LLRs."""

import math

import numpy as np

from mnstream.phy.air_format import AirFormat, Mode

# The estimate remembers known symbols until it is good to about this share of the amplitude, 0.2 dB.
_ACCURACY = 0.02
_MOST_FRAMES = 40
_CHANGE_SIGMAS = 4.0
HIGHEST_ESN0_DB = 30.0
# Above this size the decoder would take an LLR for a certainty, which no radio gives.
_LARGEST_LLR = 13.0


class SnrTracker:
    """Takes frames of unit power at phase 0. So it follows one number: the signal's share of the amplitude."""

    def __init__(self, format: AirFormat) -> None:
        self._format = format
        self._amplitude, self._symbols = 0.0, 0.0

    def llrs(self, symbols: np.ndarray, mode: Mode, follows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, n) LLRs, and each frame's Es/N0 in dB. A frame that `follows` no other starts afresh."""
        places, known = mode.known
        scales = 1 / np.sqrt(np.maximum((symbols.real**2 + symbols.imag**2).mean(axis=1), 1e-30))
        measured = (symbols.take(places, axis=1) * known.conj()).real.mean(axis=1) * scales
        shares = (
            np.array([self._follow(*each, len(known)) for each in zip(measured.tolist(), follows, strict=True)]) ** 2
        )
        esn0 = np.clip(shares / np.maximum(1 - shares, 1e-9), 1e-3, 10 ** (HIGHEST_ESN0_DB / 10))
        # A frame below its working point is lost anyway, so an estimate below it is best taken for an error.
        assumed = np.maximum(esn0, mode.working_esn0)
        gains = scales * 4 * np.sqrt(assumed * (1 + assumed)) / mode.bits_per_symbol
        llr = self._format.soft_bits(symbols, mode) * gains[:, None].astype(np.float32)
        return llr.clip(-_LARGEST_LLR, _LARGEST_LLR, out=llr), 10 * np.log10(esn0)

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
