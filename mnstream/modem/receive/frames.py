"""Reading frames along a track, forwards or backwards, with the equaliser that learns from them."""

from typing import NamedTuple

import numpy as np

from mnstream.dsp.equalizer import HALF_TAPS, Equalizer
from mnstream.dsp.fine_timing import lateness, slopes
from mnstream.dsp.pulses import HALF_SPAN
from mnstream.modem.format.air_format import PREAMBLE, AirFormat, Mode
from mnstream.modem.format.segments import SEGMENT_SYMBOLS
from mnstream.modem.receive.header import HeaderReader, Reading, readers_by_layout
from mnstream.modem.receive.segment_tracking import CLEAR_SEGMENT_SCORE, SEGMENT_SCORE, read_segment, sound
from mnstream.modem.receive.tracking import SLOT_SYMBOLS, Known, Track, read_frame

HALF_PREAMBLE = len(PREAMBLE) // 2
KNOWN_PREAMBLE = Known(PREAMBLE, np.arange(len(PREAMBLE)) - float(HALF_PREAMBLE))
MARGIN_SYMBOLS = HALF_SPAN + 10
_PREAMBLE_SCORE = 10.0
_FRAME_SCORE_BACKWARDS = 15.0  # Higher than forwards, since no frame stands before the start of a burst.
_HEADER_CHOICE_SCORE = 5.0  # A header is the best of a few hundred words, which lifts its score by this much.
# While no echo is known, one is looked for this often. A weak one harms QAM, so its first frames are all tested.
_SYMBOLS_PER_ECHO_TEST = 24_000
_FIRST_QAM_FRAMES = 12
_DROPOUT_SYMBOLS = 128
_DROPOUT_POWER = 0.4  # Of the frame's mean.
_FINE_TIMING_VARIANCE = 0.02**2  # A worse measurement is left to the early-late gate.


class Frame(NamedTuple):
    """Symbols at any gain, whose phase still wanders."""

    symbols: np.ndarray
    mode: Mode | None  # None for a segment, whose group tells its mode.
    position: float  # In samples from the start of the stream.
    frequency: float  # Cycles per symbol.
    echo_db: float = -np.inf  # The strength of the equaliser's taps.
    follows: bool = False  # The frame before it on the air was the last one delivered.
    missed: int = 0  # If not: how many frames like that one would fit between the two.


def is_preamble(score: float, header: Reading | None) -> bool:
    """Whether a preamble with this score is likelier than the frame that could stand in its place."""
    return score > max(_PREAMBLE_SCORE, header.score - _HEADER_CHOICE_SCORE if header else 0)


class FrameReader:
    """One for each stream."""

    def __init__(self, format: AirFormat, sps: float) -> None:
        self._sps = sps
        self.headers = readers_by_layout(format)
        self.equalizer = Equalizer()
        self._untested_symbols = 0
        self._frames = 0  # Since the burst began.

    def train(self, middle: Track, is_first: bool) -> None:
        """Learn the echoes from a preamble and, at a burst's first, the fine timing."""
        symbols = middle.symbols(KNOWN_PREAMBLE.offsets)
        if is_first:
            self._frames = 0
            late, variance = lateness(symbols, slopes(symbols), np.arange(len(PREAMBLE)), PREAMBLE)
            if variance < _FINE_TIMING_VARIANCE and abs(late) < 0.1:
                middle.clock.correct(-late, _FINE_TIMING_VARIANCE)
                symbols = middle.symbols(KNOWN_PREAMBLE.offsets)
        self.equalizer.train(symbols, PREAMBLE)

    def read(self, start: Track, mode: Mode, backwards: bool = False) -> tuple[Frame, Track] | None:
        """An equalised frame, and the track at its other end; None if the signal ends within it."""
        if (read := read_frame(start, mode, HALF_TAPS, backwards)) is None:
            return None
        symbols, track = read
        if mode.bits_per_symbol > 2:
            equalized = self.equalizer.apply(symbols)
            late, variance = lateness(equalized, slopes(equalized), *mode.known)
            to_middle = mode.layout.length / (2 if backwards else -2)
            middle = track.moved(to_middle)
            before = middle.clock.value
            middle.clock.correct(-late, variance)
            symbols = symbols + np.float32(middle.clock.value - before) * slopes(symbols)
            track.clock = middle.clock.advanced(-to_middle)
        self._untested_symbols += len(symbols)
        has_echo = self.equalizer.echo_db > -np.inf
        self._frames += 1
        is_new_qam = mode.bits_per_symbol > 2 and self._frames <= _FIRST_QAM_FRAMES
        is_due = is_new_qam or has_echo or self._untested_symbols > _SYMBOLS_PER_ECHO_TEST
        if is_due and not _has_dropout(symbols):
            self.equalizer.follow(symbols, *mode.known)
            self._untested_symbols = 0
        position = (track if backwards else start).position()
        return Frame(
            self.equalizer.apply(symbols), mode, position, track.frequency.value, self.equalizer.echo_db
        ), track

    def frames_before(self, track: Track, earliest: float) -> list[Frame]:
        """The unbroken run of frames or segments that ends at the track, and starts no earlier than a position."""
        frames: list[Frame] = []
        while True:
            # A clock that is not yet known may be a few symbols off over a long frame.
            room = (track.position() - max(earliest, -HALF_SPAN * self._sps)) / self._sps + MARGIN_SYMBOLS
            mode = frames[-1].mode if frames else None
            readings = [_read_back(track, each, mode) for each in self.headers.values() if each.layout.length <= room]
            best = max(readings, key=lambda reading: reading.score, default=None)
            segment = sound(track.moved(-SEGMENT_SYMBOLS)) if room > SEGMENT_SYMBOLS else None
            preamble = track.moved(-HALF_PREAMBLE)
            past_preamble = SEGMENT_SYMBOLS + len(PREAMBLE)
            if segment and segment.score > max(SEGMENT_SCORE, best.score if best else 0):
                symbols, track = read_segment(segment, backwards=True)
                frames.append(Frame(symbols, None, track.position(), track.frequency.value))
            elif room > past_preamble and sound(track.moved(-past_preamble)).score > CLEAR_SEGMENT_SCORE:
                track = track.moved(-len(PREAMBLE))  # A fade may hide the preamble itself.
            elif room > len(PREAMBLE) and is_preamble(preamble.score(KNOWN_PREAMBLE), best):
                preamble.learn(KNOWN_PREAMBLE)
                track = preamble.moved(-HALF_PREAMBLE)
            elif best and best.score > _FRAME_SCORE_BACKWARDS and (read := self.read(track, best.mode, backwards=True)):
                frame, track = read
                frames.append(frame)
            else:
                return frames[::-1]


def _has_dropout(symbols: np.ndarray) -> bool:
    """The phase of such a frame is off, which the equaliser would take for echoes and carry into later frames."""
    whole = len(symbols) // _DROPOUT_SYMBOLS * _DROPOUT_SYMBOLS
    powers = (np.abs(symbols[:whole]) ** 2).reshape(-1, _DROPOUT_SYMBOLS).mean(axis=1)
    return bool(whole and powers.min() < _DROPOUT_POWER * powers.mean())


def _read_back(track: Track, reader: HeaderReader, neighbour: Mode | None) -> Reading:
    """Over a long frame the track would drift too far, so it follows the pilots back to the header."""
    layout = reader.layout
    here = layout.length
    for stop in range(layout.length, SLOT_SYMBOLS * 3 // 2, -SLOT_SYMBOLS):
        middle = stop - SLOT_SYMBOLS // 2
        inside = slice(*np.searchsorted(layout.pilot_places, [stop - SLOT_SYMBOLS, stop]))
        track = track.moved(middle - here)
        here = middle
        score = track.learn(Known(layout.pilots[inside], layout.pilot_places[inside] - float(middle)))
        if stop == layout.length and score < 3:
            return Reading(0.0, reader.modes[0])
    return reader.read(track.moved(-here), neighbour)
