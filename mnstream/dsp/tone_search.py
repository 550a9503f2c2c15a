"""Finding steady tones in the spectrum of a block of samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from mnstream.support.compiled import float32_bits, float32_from_bits, inline, kernel, pointer

MOST_TONES = 4
_BLOCK_SYMBOLS = 1024
_BLOCKS_AT_ONCE = 8  # SciPy's FFT takes four rows in little more than the time of one.
# Times the median bin in the signal's band. Noise gets there once in 10⁸ bins, and a tone at 3% of the band's power.
_THRESHOLD = 27.0
_BAND_EDGE, _LOBE_BINS = 0.4, 3


class ToneSurvey(NamedTuple):
    """What one block holds."""

    peak: float  # The largest size of I or Q.
    frequencies: list[float]  # Of tones other than DC, in cycles per sample, the strongest first.


class ToneSearch:
    """Takes blocks of `size` samples."""

    def __init__(self, sps: float) -> None:
        self.size = fft.next_fast_len(round(_BLOCK_SYMBOLS * sps))
        self.window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        self._sps = sps
        self._in_band = self._round_zero = np.flatnonzero(np.abs(fft.fftfreq(self.size)) * sps < _BAND_EDGE)
        self._windowed = np.empty((_BLOCKS_AT_ONCE, self.size), np.complex64)

    def centre_on(self, frequency: float) -> None:
        """Move the band whose level the threshold follows, in cycles per symbol."""
        self._in_band = (self._round_zero + round(frequency / self._sps * self.size)) % self.size

    def survey(self, blocks: np.ndarray) -> Iterator[ToneSurvey]:
        """One for each row."""
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            group = blocks[first : first + _BLOCKS_AT_ONCE]
            windowed, peaks = self._windowed[: len(group)], np.empty(len(group))
            _apply_window(group.view(np.float32), self.window, windowed.view(np.float32), peaks)
            frequencies = np.full((len(group), MOST_TONES), np.nan)
            _find_tones(fft.fft(windowed, overwrite_x=True).view(np.float32), self._in_band, frequencies)
            for peak, found in zip(peaks.tolist(), frequencies.tolist(), strict=True):
                yield ToneSurvey(peak, [frequency for frequency in found if not math.isnan(frequency)])


@kernel
def _apply_window(blocks: np.ndarray, window: np.ndarray, windowed: np.ndarray, peaks: np.ndarray) -> None:
    """Rows hold I and Q in turn. Each is scaled to a peak of 1, and its peak is noted."""
    for block in range(len(blocks)):
        values, scaled = pointer(blocks[block]), pointer(windowed[block])
        peaks[block] = peak = _largest_size(blocks[block])
        scale = np.float32(1 / max(peak, 1e-35))
        for at in range(len(window)):
            weight = window[at] * scale
            scaled[2 * at], scaled[2 * at + 1] = values[2 * at] * weight, values[2 * at + 1] * weight


@kernel
def _find_tones(spectra: np.ndarray, in_band: np.ndarray, frequencies: np.ndarray) -> None:
    size = spectra.shape[1] // 2
    power = np.empty(size, np.float32)
    band = np.empty(len(in_band), np.float32)
    for block in range(len(spectra)):
        parts = pointer(spectra[block])
        for at in range(size):
            power[at] = parts[2 * at] ** 2 + parts[2 * at + 1] ** 2
        for at in range(len(band)):
            band[at] = power[in_band[at]] * _THRESHOLD
        power[-1] = power[0] = power[1] = 0
        for tone in range(MOST_TONES):
            peak, at, below = _largest_size(power), 0, 0
            for level in band:  # Counting the bins below it tells as much as their median, and sooner.
                below += level < peak
            if below <= len(band) // 2:
                break
            while power[at] < peak:
                at += 1
            # The ratio of a Hann window's two highest bins gives the frequency.
            side = 1 if power[(at + 1) % size] > power[at - 1] else -1
            ratio = np.sqrt(power[(at + side) % size] / peak)
            frequencies[block, tone] = ((at + side * max((2 * ratio - 1) / (ratio + 1), 0)) / size + 0.5) % 1 - 0.5
            for near in range(at - _LOBE_BINS, at + _LOBE_BINS + 1):
                power[near % size] = 0


@inline
def _largest_size(values: np.ndarray) -> np.float32:
    """Sizes compare as their bits do, and that vectorises."""
    largest = np.int32(0)
    for at in range(len(values)):
        largest = max(largest, np.int32(float32_bits(values[at]) & 0x7FFFFFFF))
    return np.float32(float32_from_bits(largest))
