"""Finding the modem's signal in a wide band, and keeping it in a narrow channel as it drifts.

Until a preamble is found elsewhere, the channel lies at the given offset, where the receiver may hear a signal that
is too weak for the search. The band's recent past is kept, and is read again once the signal has been found in it.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mnstream.dsp.channelizer import Channelizer, Tuning
from mnstream.dsp.history import History
from mnstream.dsp.levels import LevelWatch, without_invalid
from mnstream.dsp.pulses import RrcShaper
from mnstream.dsp.rates import Rates
from mnstream.dsp.tones import NotchBank
from mnstream.modem.receive.acquisition import SURE_SCORE, Acquisition, Detection
from mnstream.modem.format.air_format import PREAMBLE
from mnstream.dsp.band_search import BandSearch, Sighting
from mnstream.dsp.carrier_sense import CarrierSense
from mnstream.modem.transmit.framer import PREAMBLE_EVERY_SYMBOLS
from mnstream.modem.receive.preamble_fit import best_preamble, identify
from mnstream.support.units import hertz_text

OUTPUT_SPS = 2.0
_STEP_SYMBOLS = 8192
# A sighting is judged on the symbols round it: on enough for a segment, or on fewer when no more come.
_BEFORE_SYMBOLS, _AFTER_SYMBOLS, _LEAST_AFTER_SYMBOLS = 1100, 4000, 1200
_MOST_KEPT_SAMPLES, _LEAST_KEPT_SYMBOLS = 1 << 23, 4500
_FADING_LASTS_SYMBOLS = 100_000
_NO_ALIAS_SCORE = 400.0
_OFFSET_REACH = 1.1  # Symbol rates round a given offset, for a satellite's Doppler.
_OTHER_SIGNAL = 1.15  # Symbol rates. What lies nearer is the same signal, or its alias.
_SAME_FREQUENCY, _SAME_CLOCK = 0.2, 1.5e-4  # Smaller errors are left to the receiver.


class Signal(NamedTuple):
    """A signal that was found."""

    position: float  # Of its preamble, in input samples.
    frequency: float  # Cycles per input sample.
    sps: float
    is_mirrored: bool
    esn0_db: float

    def facts(self, rates: Rates) -> dict[str, Any]:
        """In Hz and baud where the sample rate is known."""
        return {
            "offset": self.frequency * (rates.sample_rate or rates.sps),
            "symbol_rate": rates.sample_rate and rates.sample_rate / self.sps,
            "sps": self.sps,
            "swapped": self.is_mirrored,
            "esn0_db": self.esn0_db,
        }

    def describe(self, rates: Rates) -> str:
        """The same for people."""
        facts, error = self.facts(rates), rates.sps / self.sps - 1
        if rates.sample_rate:
            text = f"{hertz_text(round(facts['offset']), sign='+')}, {facts['symbol_rate']:,.0f} baud"
        else:
            text = f"{facts['offset']:+z.3f} symbol rates, {self.sps:.5g} samples per symbol"
        text += f" ({error:+.2%} off)" if abs(error) > _SAME_CLOCK else ""
        if self.is_mirrored:
            text += ", on the other sideband" if rates.is_audio else ", with I and Q swapped"
        return text


class Piece(NamedTuple):
    """Some of the channel."""

    samples: np.ndarray
    centre: float  # Where the signal lies in them, in cycles per symbol. It may be aliased.
    retunes: int  # Where this rises, the samples do not continue the last ones.
    start: float = 0.0  # The first one's place in the tuner's input,
    frequency: float = 0.0  # and their middle there, in cycles per sample.


class _Watch:
    """Looks for preambles in the channel, and for mirrored ones when asked."""

    def __init__(self) -> None:
        self._tones, self._straight = NotchBank(OUTPUT_SPS), Acquisition(OUTPUT_SPS)
        self._mirrored: Acquisition | None = None
        self._count = self._mirrored_from = 0

    def push(self, piece: Piece, both_ways: bool) -> Iterator[tuple[Detection, bool]]:
        self._tones.centre_on(piece.centre)
        self._straight.centre_on(piece.centre)
        samples = self._tones.push(piece.samples)
        yield from ((found, False) for found in self._straight.push(samples))
        if not both_ways:
            self._mirrored = None
        else:
            if self._mirrored is None:
                self._mirrored, self._mirrored_from = Acquisition(OUTPUT_SPS), self._count
            self._mirrored.centre_on(-piece.centre)
            for found in self._mirrored.push(samples.conj()):
                yield Detection(found.position + self._mirrored_from, -found.frequency, found.score), True
        self._count += len(samples)


class SignalFinder:
    """Makes OUTPUT_SPS samples per symbol. `offset` is in cycles per sample; without it, all the band is searched."""

    def __init__(self, sps: float, offset: float | None = None, is_real: bool = False) -> None:
        self._sps, self._offset, self._history, self._channelizer = sps, offset, History(), Channelizer(sps)
        spans = [(-0.5, 0.5)]
        if offset is not None:
            # Swapped I and Q mirror the whole band. Real samples hold the signal on both sides.
            reach = min(_OFFSET_REACH / sps, abs(offset) / 2 if is_real else 0.5)
            spans = [(middle - reach, middle + reach) for middle in {offset, offset if is_real else -offset}]
        self._search = BandSearch(sps, spans)
        self._searched = -self._search.size // 4
        self._kept = max(min(2 * PREAMBLE_EVERY_SYMBOLS * sps, _MOST_KEPT_SAMPLES), _LEAST_KEPT_SYMBOLS * sps)
        self._after = min(_AFTER_SYMBOLS * sps, self._kept / 3)
        self._sightings: list[Sighting] = []
        self._judged_until = self._probes_at = -math.inf
        self.sense, self.levels = CarrierSense(), LevelWatch()
        self.signals: deque[Signal] = deque(maxlen=64)  # The latest, each as it was first found.
        self.found = self.invalid_samples = self._retunes = 0
        self._tune(Tuning(offset or 0.0, sps), 0.0)

    @property
    def frequency(self) -> float:
        """Of the channel's middle, in cycles per input sample."""
        return (self.tuning.frequency + self.tuning.drift + 0.5) % 1 - 0.5

    @property
    def is_busy(self) -> bool:
        """Whether something is on the air in the channel."""
        return self.sense.is_busy or bool(self._sightings)

    def _tune(self, tuning: Tuning, start: float) -> None:
        self.tuning, self._start, self._made, self._watch = tuning, start, 0, _Watch()

    def _time_of(self, output_sample: float) -> float:
        return self._start + output_sample * self.tuning.sps / OUTPUT_SPS

    def push(self, samples: np.ndarray) -> Iterator[Piece]:
        """The channel so far, in whole blocks."""
        samples, invalid = without_invalid(samples)
        self.invalid_samples += invalid
        self.levels.push(samples)
        self._history.append(samples)
        yield from self._advance(self._channelizer.hop, self._after)
        self._history.forget_before(self._history.end - self._kept)

    def drain(self) -> Iterator[Piece]:
        """All of the channel that is final, for when the samples pause. More may follow."""
        return self._advance(1, _LEAST_AFTER_SYMBOLS * self._sps)

    def flush(self) -> Iterator[Piece]:
        """The rest, at the end of the stream."""
        self._history.append(np.zeros(self._search.size, np.complex64))
        yield from self._advance(1, 0)

    def _advance(self, unit: int, after: float) -> Iterator[Piece]:
        while True:
            ready = min(
                self._history.end - self._channelizer.margin - self._time_of(self._made), _STEP_SYMBOLS * self._sps
            )
            count = int(max(ready // unit * unit - 1, 0) * OUTPUT_SPS / self.tuning.sps)
            times = self._time_of(self._made) + np.arange(count) * (self.tuning.sps / OUTPUT_SPS)
            side = -1 if self.tuning.is_mirrored else 1
            centre = side * self.tuning.drift * self.tuning.sps
            samples = self._channelizer.extract(self._history, self.tuning, times)
            piece = Piece(samples, centre, self._retunes, self._time_of(self._made), self.tuning.frequency)
            self._made += count
            if count:
                self._listen(piece, side, times[0])
                self._search_band()
            resume = self._judge_sightings(after)
            if resume is not None:
                piece = piece._replace(samples=piece.samples[: np.searchsorted(times, resume)])
            if len(piece.samples):
                yield piece
            if not count and resume is None:
                return

    def _listen(self, piece: Piece, side: int, first_time: float) -> None:
        """Follow a signal that goes on, and note the preambles that may open another."""
        self.sense.push(piece.samples, first_time / self._sps, OUTPUT_SPS)
        for found, is_mirrored in self._watch.push(piece, both_ways=not self.sense.is_steady):
            position, drift = self._time_of(found.position), side * found.frequency / self.tuning.sps
            if not self.sense.holds_at(position / self._sps):
                self._sightings.append(Sighting(position, self.tuning.frequency + drift))
            elif found.score > SURE_SCORE and not is_mirrored:
                self.tuning = self.tuning._replace(drift=drift)
                self.sense.note_preamble(position / self._sps, math.expm1(found.score / len(PREAMBLE)))

    def _search_band(self) -> None:
        search, reached = self._search, self._time_of(self._made)
        while self._searched + search.size <= min(reached + search.hop, self._history.end):
            if not self.sense.holds_at((self._searched + search.size) / self._sps):
                self._sightings += search.search(self._history, self._searched)
            self._searched += search.hop

    def _judge_sightings(self, after: float) -> float | None:
        """If it tunes to another signal: the time from which the channel is made anew."""
        latest = min(self._history.end - after, self._time_of(self._made))
        while due := [each for each in self._sightings if each.position <= latest]:
            # Of those that are of one time, the first in the list is the likeliest.
            earliest = min(each.position for each in due)
            sighting = next(each for each in due if each.position < earliest + 2 * len(PREAMBLE) * self._sps)
            self._sightings.remove(sighting)
            if sighting.position < self._judged_until or self.sense.holds_at(sighting.position / self._sps):
                continue
            if (signal := self._identify(sighting)) and (resume := self._adopt(signal)) is not None:
                return resume
        return None

    def _identify(self, sighting: Sighting) -> Signal | None:
        sps = self.tuning.sps
        times = sighting.position + np.arange(-_BEFORE_SYMBOLS * sps, self._after, sps / OUTPUT_SPS)
        times = times[times >= min(self._history.start, sighting.position)]
        # A strong signal's edge, one symbol rate away, aliases to a whole preamble.
        near = self._cleaned(times, sighting.frequency)
        score = max(best_preamble(near, OUTPUT_SPS).score, best_preamble(near.conj(), OUTPUT_SPS).score)
        if score < SURE_SCORE:
            return None
        for side in (-1, 1) if score < _NO_ALIAS_SCORE and sps >= 2 else ():
            beside = self._cleaned(times, sighting.frequency + side / sps)
            if max(best_preamble(each, OUTPUT_SPS).score for each in (beside, beside.conj())) > 1.5 * score:
                near, sighting = beside, sighting._replace(frequency=sighting.frequency + side / sps)
                break
        fit = identify(near, OUTPUT_SPS)
        if fit is None:
            return None
        position = times[0] + fit.found.position * sps / OUTPUT_SPS
        # In a fade, a preamble alone says nothing about the clock.
        is_in_fade = not fit.has_probes and position < self._probes_at + _FADING_LASTS_SYMBOLS * sps
        sps *= 1 if is_in_fade else fit.sps / OUTPUT_SPS
        self._probes_at = position if fit.has_probes else self._probes_at
        frequency = sighting.frequency + (-1 if fit.is_mirrored else 1) * fit.found.frequency / sps
        if self._offset and not fit.is_mirrored and abs(frequency - self._offset) * sps > _OFFSET_REACH + 0.3:
            return None  # Another station, which lies where ours would if I and Q were swapped.
        return Signal(position, (frequency + 0.5) % 1 - 0.5, sps, fit.is_mirrored, 10 * math.log10(fit.esn0))

    def _cleaned(self, times: np.ndarray, frequency: float) -> np.ndarray:
        """A stretch of another channel, without tones and at about unit power."""
        tones = NotchBank(OUTPUT_SPS)
        samples = tones.push(self._channelizer.extract(self._history, Tuning(frequency, self.tuning.sps), times))
        samples = np.concatenate([samples, tones.flush()])
        return np.asarray(samples / np.float32(np.abs(samples).mean() + 1e-30))

    def _adopt(self, signal: Signal) -> float | None:
        away = (signal.frequency - self.frequency + 0.5) % 1 - 0.5
        is_same = (
            abs(away) * signal.sps < _SAME_FREQUENCY
            and abs(signal.sps / self.tuning.sps - 1) < _SAME_CLOCK
            and signal.is_mirrored == self.tuning.is_mirrored
        )
        # Frames before a preamble can be read too, as far back as the last signal.
        resume = max(self._history.start, signal.position - self._kept, self.sense.ended_at * self._sps)
        resume = min(resume, max(signal.position - _BEFORE_SYMBOLS * self._sps, self._history.start))
        self._judged_until = signal.position + 2 * len(PREAMBLE) * self._sps
        if not (is_same and self.signals):
            self.signals.append(signal._replace(sps=self.tuning.sps) if is_same else signal)
            self.found += 1
        if is_same:
            self.tuning = self.tuning._replace(drift=self.tuning.drift + away)
        else:
            self._tune(Tuning(signal.frequency, signal.sps, signal.is_mirrored), resume)
            self.sense.forget()
            self._retunes += 1
        self.sense.note_preamble(signal.position / self._sps, 10 ** (signal.esn0_db / 10))
        return None if is_same else resume


class SignalLister(SignalFinder):
    """Notes every signal in the band, also those that are on the air together, and follows none."""

    def _adopt(self, signal: Signal) -> None:
        distances = [abs((signal.frequency - known.frequency + 0.5) % 1 - 0.5) * signal.sps for known in self.signals]
        if min(distances, default=math.inf) > _OTHER_SIGNAL:
            self.signals.append(signal)
            self.found += 1


@cache
def compile_tuner() -> None:
    """Find one preamble, so that no kernel is compiled while samples wait."""
    finder = SignalFinder(2)
    list(chain(finder.push(RrcShaper(2).push(PREAMBLE)), finder.flush()))
