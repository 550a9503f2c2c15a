"""Following the symbol clock and the carrier's frequency through a frame, on its known symbols."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mnstream.dsp.drift import Drift
from mnstream.dsp.history import History
from mnstream.dsp.known_symbols import EARLY_LATE, MOST_AGAINST_JUMP, measure_fit
from mnstream.dsp.pulses import matched_filter
from mnstream.modem.format.air_format import PREAMBLE, Mode
from mnstream.modem.receive.acquisition import Detection

# With a phase walk of 1° a symbol, known symbols add up coherently over about this many.
SLOT_SYMBOLS = 1100
# Standard deviations at a preamble, in symbols and cycles per symbol, and of the slopes of both.
_FIRST_TIMING, _FIRST_CLOCK, _FIRST_FREQUENCY, _FIRST_DOPPLER = 0.06, 3.5e-4, 3e-4, 1e-6
# Variances that a symbol adds.
_TIMING_WALK, _CLOCK_WALK, _FREQUENCY_WALK, _DOPPLER_WALK = 1e-8, 1e-16, 1e-12, 1.5e-17
_PHASE_WALK_VARIANCE = 1e-8  # What the walk adds to a slot's measured frequency.
_CURVATURE = 3.56  # −R″(0) of the raised cosine.
_SLIP_SIGMAS, _SLIP_MEMORY = 3.5, 0.7
# A frame has lost its signal when this many slots in a row score no more than noise does.
_DEAD_SLOTS, _DEAD_SCORE = 3, 8.0


class Known:
    """Symbols that the receiver knows, at offsets from a track."""

    def __init__(self, symbols: np.ndarray, offsets: np.ndarray) -> None:
        self.symbols, self.offsets = symbols, offsets
        self.with_early_and_late = np.concatenate([offsets, offsets - EARLY_LATE, offsets + EARLY_LATE])
        self.middle, self.spread = float(offsets[0] + offsets[-1]) / 2, float(offsets.var())


class Slot(NamedTuple):
    """A part of a frame. Offsets count from its middle."""

    start: int
    middle: int
    stop: int
    known: Known
    offsets: np.ndarray  # Of all its symbols, with the frame's margins.


@lru_cache(16)
def _slots(mode: Mode, margin: int) -> list[Slot]:
    (places, symbols), length = mode.known, mode.layout.length
    count, slots = max(round(length / SLOT_SYMBOLS), 1), []
    for start, stop in pairwise(length * slot // count for slot in range(count + 1)):
        middle, inside = (start + stop) // 2, slice(*np.searchsorted(places, [start, stop]))
        known = Known(symbols[inside], places[inside] - float(middle))
        first, end = start - (0 if start else margin), stop + (margin if stop == length else 0)
        slots.append(Slot(start, middle, stop, known, np.arange(first - middle, end - middle, dtype=float)))
    return slots


class Fit(NamedTuple):
    """How known symbols fit the received ones."""

    offset: float  # From the expected frequency, in cycles per symbol.
    penalty: float  # Of that offset under the prior.
    score: float
    slope: float  # Of the correlation over time, against its size. It is 0 without early and late symbols.


class Track:
    """The clock and the frequency at one point of the stream. Offsets count symbols from there."""

    def __init__(self, history: History, sps: float, position: float, frequency: float) -> None:
        """The position is in samples, and the frequency in cycles per symbol."""
        self._history, self._sps, self._slip = history, sps, 0.0
        self.probe_turn, self.centroid = 0j, 0.0  # Kept for `segment_tracking`.
        self.clock = Drift(position / sps, 1.0, _FIRST_TIMING**2, _FIRST_CLOCK**2, _TIMING_WALK, _CLOCK_WALK)
        self.frequency = Drift(frequency, 0.0, _FIRST_FREQUENCY**2, _FIRST_DOPPLER**2, _FREQUENCY_WALK, _DOPPLER_WALK)

    @classmethod
    def at_preamble(cls, history: History, sps: float, found: Detection) -> "Track":
        """At its middle."""
        return cls(history, sps, found.position + len(PREAMBLE) // 2 * sps, found.frequency)

    def moved(self, symbols: float) -> "Track":
        """A copy, so many symbols on or back."""
        other = object.__new__(Track)  # Several times as fast as copy.copy, and this runs for every slot.
        other._history, other._sps, other._slip = self._history, self._sps, self._slip
        other.probe_turn, other.centroid = self.probe_turn, self.centroid
        other.clock, other.frequency = self.clock.advanced(symbols), self.frequency.advanced(symbols)
        return other

    def position(self, offset: float = 0) -> float:
        """In samples from the start of the stream."""
        return self.clock.at(offset) * self._sps

    def symbols(self, offsets: np.ndarray, phase: float = 0.0) -> np.ndarray:
        """The matched filter's output, with the expected carrier removed. `phase`, in cycles, is that at offset 0."""
        here, sps = self.clock.value * self._sps - self._history.start, self._sps
        carrier = (here, phase, self.frequency.value / sps, self.frequency.slope / sps**2)
        return matched_filter(self._history.samples, sps, offsets, carrier, here, self.clock.slope * sps)

    def fit(self, received: np.ndarray, known: Known) -> Fit:
        """The likeliest frequency near the expected one."""
        return Fit(*measure_fit(received, known.symbols, known.offsets, self._doubt(known)))

    def score(self, known: Known) -> float:
        """The evidence that these symbols are there."""
        fit = self.fit(self.symbols(known.offsets), known)
        return fit.score - fit.penalty

    def _doubt(self, known: Known) -> float:
        """The variance of the frequency that these symbols will show."""
        frequency = self.frequency
        return frequency.value_variance + frequency.slope_variance * known.middle**2 + 4 * _PHASE_WALK_VARIANCE

    def learn(self, known: Known) -> float:
        """Correct the track from known symbols on both sides of it. Returns their score."""
        count, around = len(known.symbols), self.symbols(known.with_early_and_late)
        offset, penalty, score, slope = measure_fit(around, known.symbols, known.offsets, self._doubt(known))
        if score < 3:
            return float(score)
        # The signal's share of the power, times the symbols. Data on either side adds to the noise of a slope.
        energy = min(score, count * (1 - math.exp(-score / count)) * 1.5)
        self._correct_clock(min(max(slope / _CURVATURE, -0.5), 0.5), 1 / (2 * _CURVATURE * energy))
        if penalty >= MOST_AGAINST_JUMP:
            self.frequency.value_variance += offset**2
            self.frequency.slope_variance += _FIRST_DOPPLER**2
        self.frequency.correct(offset, _PHASE_WALK_VARIANCE + 1 / (8 * math.pi**2 * known.spread * score))
        return float(score)

    def _correct_clock(self, error: float, variance: float) -> None:
        """Errors that keep to one side mean that a sample was dropped, which the filter would follow too slowly."""
        self._slip = _SLIP_MEMORY * self._slip + error / math.sqrt(variance + self.clock.value_variance)
        if abs(self._slip) * math.sqrt(1 - _SLIP_MEMORY**2) > _SLIP_SIGMAS:
            self.clock.value_variance, self._slip = self.clock.value_variance + 0.2**2, 0.0
        self.clock.correct(error, variance)


def read_frame(track: Track, mode: Mode, margin: int, backwards: bool = False) -> tuple[np.ndarray, Track] | None:
    """A frame's symbols with a `margin` on either side, and the track at its other end; None if the signal ends.

    The track stands at the frame's start or, `backwards`, at its end. All slots are measured before any
    symbol is taken, so that the first ones gain from the last ones' timing.
    """
    slots, length = _slots(mode, margin), mode.layout.length
    here, scores, frequencies = length if backwards else 0, [], {}
    for start, middle, _, known, _ in reversed(slots) if backwards else slots:
        track = track.moved(middle - here)
        here = middle
        scores.append(track.learn(known))
        frequencies[start] = track.frequency
        if len(scores) >= _DEAD_SLOTS and sum(scores[-_DEAD_SLOTS:]) < _DEAD_SCORE:
            return None
    pieces, phase = [], 0.0
    for start, middle, stop, _, offsets in slots:
        slot = track.moved(middle - here) if len(slots) > 1 else track
        # QAM's phase is estimated from few pilots, so its frames get one smooth frequency.
        slot.frequency = frequency = slot.frequency if mode.bits_per_symbol > 2 else frequencies[start]
        before, after = (middle - start) * slot.clock.slope, (stop - middle) * slot.clock.slope
        phase += frequency.at(-before / 2) * before
        pieces.append(slot.symbols(offsets, phase % 1))
        phase += frequency.at(after / 2) * after
    symbols = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return symbols, track.moved((0 if backwards else length) - here)
