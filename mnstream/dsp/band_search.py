"""Looking for either of two chirps all over a wide band.

A chirp that is off tune still correlates, so three correlators per symbol rate cover the band. The spectrum is
whitened first, which leaves tones and strong stations no more weight than noise.
"""

import math
from typing import NamedTuple

import numpy as np

from mnstream.dsp.fourier import fast_size, fft, inverse_fft
from mnstream.dsp.history import History
from mnstream.support.compiled import summing_kernel

_CORRELATORS_PER_SYMBOL_RATE, _ROWS_AT_ONCE = 3, 64
_TAPER_SYMBOLS, _CELL_BINS = 64, 32
# A peak over its correlator's mean. A chirp at −4 dB gives about 40, and noise passes once in 10⁹ lags.
_LEAST_PEAK = 21.0
_MOST_CANDIDATES = 3


class Candidate(NamedTuple):
    """Something that may be one of the chirps."""

    position: float  # In samples, to within a chirp's length.
    frequency: float  # Cycles per sample.


class BandSearch:
    """Searches from `low` to `high`, in cycles per sample, for each of the `spans`. `chirps` is (2, symbols)."""

    def __init__(self, sps: float, spans: list[tuple[float, float]], chirps: np.ndarray) -> None:
        length = chirps.shape[1]
        symbols = 2048 if sps < 2000 else 1024
        self.size = _CELL_BINS * fast_size(math.ceil(symbols * sps / _CELL_BINS))
        self.hop = self.size - math.ceil((length + 2 * _TAPER_SYMBOLS) * sps)
        step = 1 / (_CORRELATORS_PER_SYMBOL_RATE * sps)
        centres = np.concatenate([np.arange(low, high + step / 2, step) for low, high in spans])
        width = round(self.size / sps)
        self._firsts = (np.rint(centres * self.size).astype(int) - width // 2) % self.size
        self._frequencies, self._lags = (centres + 0.5) % 1 - 0.5, 3 * symbols // 2
        frequencies = (np.arange(width) - width // 2) * sps / self.size
        spectra = chirps @ np.exp(-2j * np.pi * np.outer(np.arange(length), frequencies))
        self._templates = (spectra.conj() / length).astype(np.complex64)
        ramp = math.ceil(_TAPER_SYMBOLS * sps)
        self._taper = (np.sin(np.pi / 2 * np.arange(ramp) / ramp) ** 2).astype(np.float32)

    def search(self, history: History, start: int) -> list[Candidate]:
        """Those in the `size` samples from `start` on, the strongest first."""
        block = np.empty(self.size, np.complex64)
        history.copy_to(block, start)
        block[: len(self._taper)] *= self._taper
        block[-len(self._taper) :] *= self._taper[::-1]
        spectrum = fft(block, in_place=True)
        levels = _whiten(spectrum.view(np.float32).reshape(-1, 2 * _CELL_BINS))
        peaks, lags = np.empty((2, len(self._firsts)))
        products = np.empty((min(_ROWS_AT_ONCE, len(peaks)), 2, self._lags), np.complex64)
        for first in range(0, len(peaks), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            rows = products[: len(peaks[some])]
            _multiply(spectrum, self._firsts[some], self._templates, rows)
            _find_peaks(inverse_fft(rows).view(np.float32), peaks[some], lags[some])
        # Whitening lifts a clean signal's side lobes too, so the peaks are ranked by their power before it.
        found, cells = np.flatnonzero(peaks > _LEAST_PEAK), np.arange(self._templates.shape[1] // _CELL_BINS)
        level = np.median(levels.take(self._firsts[found, None] // _CELL_BINS + cells, mode="wrap"), axis=1)
        best = found[np.argsort(-peaks[found] * level)[:_MOST_CANDIDATES]]
        return [Candidate(start + lags[at] * self.size / self._lags, float(self._frequencies[at])) for at in best]


@summing_kernel
def _whiten(cells: np.ndarray) -> np.ndarray:
    """Scale each row to unit energy. Returns the energies that they had."""
    levels = np.zeros(len(cells))
    for row in range(len(cells)):
        for value in cells[row]:
            levels[row] += np.float64(value) ** 2
        scale = np.float32(1 / np.sqrt(levels[row]) if 1e-60 < levels[row] < np.inf else 0)
        for at in range(cells.shape[1]):
            cells[row, at] *= scale
    return levels


@summing_kernel
def _multiply(spectrum: np.ndarray, firsts: np.ndarray, templates: np.ndarray, products: np.ndarray) -> None:
    width = templates.shape[1]
    for row in range(len(firsts)):
        before, after = spectrum[firsts[row] :][:width], spectrum[: max(firsts[row] + width - len(spectrum), 0)]
        for chirp in range(2):
            product, template = products[row, chirp], templates[chirp]
            for at in range(len(before)):
                product[at] = before[at] * template[at]
            for at in range(len(after)):
                product[len(before) + at] = after[at] * template[len(before) + at]
            for at in range(width, len(product)):
                product[at] = 0


@summing_kernel
def _find_peaks(outputs: np.ndarray, peaks: np.ndarray, lags: np.ndarray) -> None:
    """For each pair of correlators, the highest power over the mean, if it counts. Rows hold I and Q in turn."""
    power = np.empty(outputs.shape[2] // 2, np.float32)
    for row in range(len(outputs)):
        peaks[row] = lags[row] = 0
        for chirp in range(2):
            parts, total, above = outputs[row, chirp], np.float32(1e-30), 0
            for at in range(len(power)):
                power[at] = parts[2 * at] ** 2 + parts[2 * at + 1] ** 2
                total += power[at]
            least = np.float32(max(_LEAST_PEAK, peaks[row]) * total / len(power))
            for at in range(len(power)):
                above += power[at] > least
            for at in range(len(power) if above else 0):
                if power[at] > least:
                    least, peaks[row], lags[row] = power[at], power[at] * len(power) / total, at
