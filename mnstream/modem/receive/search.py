"""Finding where to lock: at a preamble, or anywhere in a burst by the pilots of its frames.

The second needs about −2 dB. The symbol line gives the clock and a rough frequency. Each pilot times the one before it
does not depend on the carrier's phase, so those products show the grade and where frames start. They leave the
frequency open by multiples of the pilots' rate, and the header decides.
"""

from collections import deque
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mnstream.dsp.fourier import fast_size, fft, inverse_fft
from mnstream.dsp.history import History
from mnstream.dsp.pulses import HALF_SPAN, matched_filter
from mnstream.dsp.symbol_line import SymbolLine, symbol_lines
from mnstream.modem.format.air_format import PREAMBLE, FrameLayout
from mnstream.modem.receive.acquisition import MAX_FREQUENCY, Acquisition, Detection
from mnstream.modem.receive.header import CLEAR_SCORE, HeaderReader
from mnstream.modem.receive.tracking import Track

_WINDOW_SYMBOLS = 8192
_LEAD_SYMBOLS = 3500  # A preamble is reported within so many, and is the better start.
_LEAST_GAP_SYMBOLS = 2200  # Before a preamble. A shorter gap has no room for a burst that has lost its own.
_PILOT_SCORE = 13.0
_ROUGH_FREQUENCY = 0.07  # The symbol line's error at most, in cycles per symbol.
_ALIAS_MARGIN = 4.0  # The score by which the true frequency must beat every other.
_FREQUENCY_VARIANCE = 1e-3**2


class FrameStart(NamedTuple):
    """A frame that was found by its pilots."""

    track: Track
    esn0: float  # Linear, and rough.


class Search:
    """Reads a history that others fill. What it finds does not depend on how the samples came."""

    def __init__(self, history: History, sps: float, readers: Iterable[HeaderReader]) -> None:
        self._history = history
        self._sps = sps
        self._readers = list(readers)
        self.acquisition = Acquisition(sps)
        self.preambles: deque[Detection] = deque()  # Found or announced, and not yet used.
        self._window = 0  # The start of the next stretch in which to look for pilots.
        self._centre = 0.0

    def centre_on(self, frequency: float) -> None:
        """Search round this frequency, in cycles per symbol."""
        if frequency != self._centre:
            self._centre = frequency
            self.acquisition.centre_on(frequency)

    def next_start(self, after: float, read_until: float, has_ended: bool) -> Detection | FrameStart | None:
        """The first one after a position, or None if that takes more samples. Frames are known to `read_until`."""
        history, acquisition = self._history, self.acquisition
        self._window = int(max(self._window, after, history.start))
        if self._window > acquisition.position:
            acquisition.restart(self._window)
        while True:
            due = self._window + round((_WINDOW_SYMBOLS + _LEAD_SYMBOLS) * self._sps)
            if self.preambles and self.preambles[0].position <= after:
                self.preambles.popleft()
            elif self.preambles:
                position = self.preambles[0].position
                if position - max(self._window, read_until) < _LEAST_GAP_SYMBOLS * self._sps:
                    return self.preambles.popleft()
                if start := self._look_for_pilots(after, position):
                    return start
            elif acquisition.position < min(due, history.end):
                self.preambles += acquisition.push(
                    history.samples[acquisition.position - history.start : due - history.start]
                )
            elif has_ended and acquisition.position == history.end:
                self.preambles += acquisition.flush()
            elif self._window >= history.end or (due > history.end and not has_ended):
                return None
            elif start := self._look_for_pilots(after, history.end):
                return start

    def look_ahead(self) -> bool:
        """Look for a whole preamble in the samples that do not yet fill the acquisition's block."""
        if self.preambles or self.acquisition.position < self._history.end:
            return False
        last_start = self._history.end - (len(PREAMBLE) + HALF_SPAN) * self._sps
        self.preambles += [found for found in self.acquisition.peek() if found.position < last_start]
        return bool(self.preambles)

    def _look_for_pilots(self, after: float, stop: float) -> FrameStart | None:
        first = self._window
        samples = np.zeros(round(_WINDOW_SYMBOLS * self._sps), np.complex64)
        self._history.copy_to(samples[: int(stop) - first], first)
        self._window += len(samples) // 2
        for line in symbol_lines(samples, self._sps):
            away = (line.frequency - self._centre / self._sps + 0.5) % 1 - 0.5
            if abs(away) * self._sps < MAX_FREQUENCY + _ROUGH_FREQUENCY:
                line = SymbolLine(self._centre / self._sps + away, line.sps, first + line.time)
                return find_frame(self._history, self._sps, self._readers, line, min(first + len(samples), stop), after)
        return None


def find_frame(
    history: History, sps: float, readers: Iterable[HeaderReader], line: SymbolLine, stop: float, after: float
) -> FrameStart | None:
    """The first frame with a clear header among the symbols from the line's time to `stop`."""
    times = np.arange(line.time, stop, line.sps)
    symbols = matched_filter(history.samples, sps, times - history.start, (0.0, 0.0, line.frequency, 0.0))
    score, first, turn, reader = max((_match_pilots(symbols, each) for each in readers), key=lambda match: match[0])
    if not score > _PILOT_SCORE:
        return None
    spacing = int(np.diff(reader.layout.pilot_places[:2])[0])
    aliases = np.arange(-(reach := int(_ROUGH_FREQUENCY * spacing) + 1), reach + 1)
    frequencies = line.frequency * sps + (turn + aliases) / spacing
    for time in times[first : len(times) - reader.span : reader.layout.length]:
        tracks = [Track(history, sps, time, frequency) for frequency in frequencies]
        for track in tracks:
            track.clock.slope = line.sps / sps
            track.frequency.value_variance = _FREQUENCY_VARIANCE
        readings = [reader.read(track, None) for track in tracks]
        second, best = np.argsort([reading.score for reading in readings])[-2:]
        if time > after and readings[best].score > max(CLEAR_SCORE, readings[second].score + _ALIAS_MARGIN):
            return FrameStart(tracks[best], float(np.expm1(readings[best].score / reader.known_symbols)))
    return None


def _match_pilots(symbols: np.ndarray, reader: HeaderReader) -> tuple[float, int, float, HeaderReader]:
    """For one grade: the score, the first frame's start, and the carrier's turn from pilot to pilot, in cycles."""
    layout = reader.layout
    spacing = int(layout.pilot_places[1] - layout.pilot_places[0])
    products = symbols[spacing:] * symbols[:-spacing].conj()
    folded = np.pad(products, (0, -len(products) % layout.length)).reshape(-1, layout.length).sum(axis=0)
    expected = _pilot_spectrum(layout)
    correlations = inverse_fft(fft(np.tile(folded, 2), len(expected)) * expected)[: layout.length]
    powers = np.abs(correlations) ** 2
    first = int(powers.argmax())
    return powers[first] / (powers.mean() + 1e-30), first, float(np.angle(correlations[first])) / (2 * np.pi), reader


@lru_cache(64)
def _pilot_spectrum(layout: FrameLayout) -> np.ndarray:
    products = np.zeros(layout.length, np.complex64)
    products[layout.pilot_places[:-1]] = layout.pilots[1:] * layout.pilots[:-1].conj()
    return fft(products, fast_size(2 * layout.length)).conj()
