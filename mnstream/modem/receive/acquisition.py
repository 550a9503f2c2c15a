"""Finding preambles at an unknown time and frequency.

A frequency offset moves a chirp's correlation peak without lowering it much: earlier for the rising chirp,
and later for the falling one. So a few correlators cover all offsets, and a pair of peaks gives both time
and frequency. Each pair is then checked against the whole preamble, coherently.
"""

import copy
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mnstream.dsp.correlation import correlation_score, place_of_peak
from mnstream.dsp.fourier import fast_size, fft, inverse_fft
from mnstream.dsp.history import History
from mnstream.dsp.pulses import HALF_SPAN, RrcShaper, matched_filter
from mnstream.modem.format.air_format import CHIRP_SYMBOLS, PREAMBLE
from mnstream.support.compiled import kernel, pointer, summing_kernel

# In cycles per symbol. A correlator loses 0.4 dB at the edge of its reach.
_CENTRES, _REACH = np.array([-0.2, -0.1, 0.0, 0.1, 0.2]), 0.065
MAX_FREQUENCY = _CENTRES[-1] + _REACH
_BLOCK_SYMBOLS, _LAGS = 2048, 3072
_PAIR_SYMBOLS = math.ceil(2 * CHIRP_SYMBOLS * (1 + _REACH)) + 2 * HALF_SPAN
# Scores are log-likelihood ratios: noise passes s with probability e^−s at each place and frequency. It
# makes a pair once in 10⁴ symbols, and passes the check once in 10⁶. A preamble at −10 dB scores about 45.
_PAIR_SCORE, LEAST_SCORE, SURE_SCORE = 18.0, 20.0, 32.0
_MIRRORED_SCORE = 30.0  # Of a pair in the other order, which is not checked here.
_CHECKS_PER_BLOCK = 2
_LOPSIDED = 0.3  # One chirp's correlation over the other's, below which only one of them is there.
_BLOCKS_AT_ONCE = 4  # The FFT takes four rows in little more than the time of one.
_TIMES_CHECKED, _FREQUENCY_BINS, _BINS_CHECKED = np.arange(-0.75, 0.8, 0.25), 4096, np.arange(-12, 13)


class Detection(NamedTuple):
    """A preamble."""

    position: float  # Of its first symbol, in samples from the start of the stream.
    frequency: float  # Cycles per symbol.
    score: float


class Acquisition:
    """Push samples of about unit power, in pieces of any size."""

    def __init__(self, sps: float) -> None:
        self._sps, self._size = sps, fast_size(round(_BLOCK_SYMBOLS * sps))
        self._hop = self._size - math.ceil(_PAIR_SYMBOLS * sps)
        self.restart(0)
        self.mirrored: deque[Detection] = deque(maxlen=16)  # Roughly where swapped I and Q may hide a preamble.
        # Keeping the bins round each centre filters and decimates at once.
        self._near = near = np.rint(np.fft.fftfreq(_LAGS) * _LAGS).astype(int)
        self.centre_on(0.0)
        shaper = RrcShaper(sps)
        chirp = np.concatenate([shaper.push(PREAMBLE[:CHIRP_SYMBOLS]), shaper.flush()])
        self._templates = fft(np.array([chirp, chirp.conj()]), self._size)[:, near].conj().copy() / np.float32(
            self._size
        )
        self._blocks = np.empty((_BLOCKS_AT_ONCE, self._size), np.complex64)
        self._products = np.empty((_BLOCKS_AT_ONCE, 2 * len(_CENTRES), _LAGS), np.complex64)
        self._power = np.empty(self._products.shape[1:], np.float32)
        self._lag_symbols = self._size / _LAGS / sps

    def restart(self, position: int) -> None:
        """Forget all samples. The next one has this place in the stream."""
        self._history, self._next = History(), position - round(CHIRP_SYMBOLS * self._sps)
        self._history.start = self._history.end = self._next
        self._history.append(np.zeros(position - self._next, np.complex64))
        self._last: Detection | None = None
        self._doubtful: list[Detection] = []

    @property
    def position(self) -> int:
        """Of the next sample that it is to get."""
        return self._history.end

    def centre_on(self, frequency: float) -> None:
        """Search round this frequency, in cycles per symbol. It may lie beyond the sample rate, and is then aliased."""
        centres = np.rint((frequency + _CENTRES) / self._sps * self._size).astype(int)
        self._centres, self._bins = centres * self._sps / self._size, (centres[:, None] + self._near) % self._size

    def push(self, samples: np.ndarray) -> list[Detection]:
        """The preambles that these samples reveal. A clear one is known within 2100 symbols of its start."""
        self._history.append(samples)
        found = []
        while self._next + self._size <= self._history.end:
            complete = (self._history.end - self._next - self._size) // self._hop + 1
            pairs = self._correlate(min(complete, _BLOCKS_AT_ONCE))
            for straight, mirrored in pairs.tolist():
                found += self._decide(*self._confirm(straight))
                score, lag, _ = best = max(mirrored)
                if score > max(_MIRRORED_SCORE, max(straight)[0]):
                    position = self._next + lag * self._lag_symbols * self._sps
                    self.mirrored.append(Detection(position, float(self._centres[mirrored.index(best)]), score))
                self._next += self._hop
        self._history.forget_before(self._next - CHIRP_SYMBOLS * self._sps)
        return found

    def flush(self) -> list[Detection]:
        """Those in the last samples of the stream."""
        return self.push(np.zeros(self._size, np.complex64)) + self._decide(None, False)

    def peek(self) -> list[Detection]:
        """Those that the samples so far would reveal if silence followed. `push` finds them again."""
        trial = copy.copy(self)
        trial._history = copy.deepcopy(self._history)
        trial._doubtful = list(self._doubtful)
        trial.mirrored = deque()
        return trial.push(np.zeros(self._size, np.complex64))

    def _decide(self, detection: Detection | None, is_lopsided: bool) -> list[Detection]:
        """One chirp of a strong preamble fits at a wrong time and frequency too, when the block ends before the other.

        So a detection that rests on one chirp waits for the next block, which may hold the true one.
        """
        found, self._doubtful = self._doubtful, []
        if detection is None:
            return found
        reach = len(PREAMBLE) * self._sps
        found = [each for each in found if detection.position - each.position > reach or each.score > detection.score]
        (self._doubtful if is_lopsided else found).append(detection)
        return found

    def _correlate(self, count: int) -> np.ndarray:
        """By block, order of the chirps and centre: the best pair's score, and the lags of its two peaks."""
        blocks, products = self._blocks[:count], self._products[:count]
        samples = self._history.samples[self._next - self._history.start :]
        for number in range(count):
            blocks[number] = samples[number * self._hop :][: self._size]
        _multiply(fft(blocks, in_place=True), self._bins, self._templates, products)
        outputs = inverse_fft(products).view(np.float32)
        apart, slack = CHIRP_SYMBOLS / self._lag_symbols, 2 * _REACH * CHIRP_SYMBOLS / self._lag_symbols
        lags, pairs = math.ceil(self._hop / self._size * _LAGS), np.zeros((count, 2, len(_CENTRES), 3))
        _find_pairs(outputs, self._power, lags, int(apart - slack), int(apart + slack) + 1, pairs)
        return pairs

    def _confirm(self, pairs: list[list[float]]) -> tuple[Detection | None, bool]:
        """The preamble in the next block, if one of its best pairs passes the check; and whether it is lopsided."""
        for centre in sorted(range(len(pairs)), key=lambda centre: -pairs[centre][0])[:_CHECKS_PER_BLOCK]:
            score, rising, falling = pairs[centre]
            if not score > _PAIR_SCORE:
                break
            start = self._next + (((rising + falling) * self._lag_symbols - CHIRP_SYMBOLS) / 2 + HALF_SPAN) * self._sps
            offset = ((falling - rising) * self._lag_symbols - CHIRP_SYMBOLS) / (2 * CHIRP_SYMBOLS)
            if self._last and abs(start - self._last.position) < 2 * self._sps:
                continue
            detection, is_lopsided = self._check(start, self._centres[centre] + offset)
            if detection.score > LEAST_SCORE:
                self._last = None if is_lopsided else detection
                return detection, is_lopsided
        return None, False

    def _check(self, start: float, frequency: float) -> tuple[Detection, bool]:
        """The best fit of the whole preamble near this time and frequency, and whether it rests on one chirp."""
        first = start - self._history.start
        times = first + (_TIMES_CHECKED[:, None] + np.arange(len(PREAMBLE))) * self._sps
        symbols = matched_filter(
            self._history.samples, self._sps, times.ravel(), (first, 0.0, frequency / self._sps, 0.0)
        )
        symbols = symbols.reshape(times.shape)
        sizes = np.abs(fft(symbols * PREAMBLE.conj(), _FREQUENCY_BINS)[:, _BINS_CHECKED])
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        shift = _TIMES_CHECKED[row] + 0.25 * vertex(sizes[:, column], int(row))
        offset = (_BINS_CHECKED[column] + vertex(sizes[row], int(column))) / _FREQUENCY_BINS
        score = correlation_score(complex(sizes[row, column]), symbols[row])
        votes = symbols[row] * PREAMBLE.conj() * np.exp(-2j * np.pi * offset * np.arange(len(PREAMBLE)))
        weaker, stronger = np.sort(np.abs(votes.reshape(2, -1).sum(axis=1)))
        detection = Detection(float(start + shift * self._sps), float(frequency + offset), score)
        return detection, bool(weaker < _LOPSIDED * stronger)


def vertex(values: np.ndarray, at: int) -> float:
    """How far from `at` the parabola through a peak and its neighbours has its top."""
    if not 0 < at < len(values) - 1:
        return 0.0
    before, peak, after = values[at - 1 : at + 2].tolist()
    return float((before - after) / (2 * (before - 2 * peak + after))) if before + after < 2 * peak else 0.0


@summing_kernel
def _multiply(spectra: np.ndarray, bins: np.ndarray, templates: np.ndarray, products: np.ndarray) -> None:
    """For each block and centre, the spectrum round it times those of the two chirps."""
    for block in range(len(spectra)):
        for centre in range(len(bins)):
            rising, falling = pointer(products[block, 2 * centre]), pointer(products[block, 2 * centre + 1])
            for lag in range(_LAGS):
                falling[lag] = spectra[block, np.uint64(bins[centre, lag])]
            for lag in range(_LAGS):
                rising[lag], falling[lag] = falling[lag] * templates[0, lag], falling[lag] * templates[1, lag]


@kernel
def _find_pairs(
    outputs: np.ndarray, power: np.ndarray, lags: int, nearest: int, farthest: int, pairs: np.ndarray
) -> None:
    for block in range(len(outputs)):
        _relative_power(outputs[block], power)
        for order in range(2):
            _best_pairs(power, order, lags, nearest, farthest, pairs[block, order])


@summing_kernel
def _relative_power(outputs: np.ndarray, power: np.ndarray) -> None:
    """Each correlator's power over its mean, from pairs of real and imaginary parts."""
    for row in range(len(power)):
        total = np.float32(1e-30)
        for lag in range(_LAGS):
            power[row, lag] = outputs[row, 2 * lag] ** 2 + outputs[row, 2 * lag + 1] ** 2
            total += power[row, lag]
        scale = np.float32(_LAGS) / total
        for lag in range(_LAGS):
            power[row, lag] *= scale


@kernel
def _best_pairs(power: np.ndarray, order: int, lags: int, nearest: int, farthest: int, pairs: np.ndarray) -> None:
    """For each centre: the best rising peak plus falling peak, and their lags. Order 1 swaps the two."""
    for centre in range(len(pairs)):
        rising, falling = power[2 * centre + order], power[2 * centre + 1 - order]
        for lag in range(lags + farthest):
            if not max(pointer(rising)[lag], pointer(falling)[lag]) > _PAIR_SCORE / 2:
                continue  # One of the two peaks has at least half of the score.
            if lag < lags and rising[lag] > _PAIR_SCORE / 2:
                other = place_of_peak(falling, lag + nearest, lag + farthest)
                if rising[lag] + falling[other] > pairs[centre, 0]:
                    pairs[centre, 0], pairs[centre, 1], pairs[centre, 2] = rising[lag] + falling[other], lag, other
            first, stop = max(lag - farthest + 1, 0), min(lag - nearest + 1, lags)
            if first < stop and falling[lag] > _PAIR_SCORE / 2:
                other = place_of_peak(rising, first, stop)
                if rising[other] + falling[lag] > pairs[centre, 0]:
                    pairs[centre, 0], pairs[centre, 1], pairs[centre, 2] = rising[other] + falling[lag], other, lag
