"""From samples and detected preambles to frames of symbols.

A preamble starts a track. It first goes back through the frames before that preamble, and then forwards from
frame to frame until none follows. So a late start, dropped samples or a fade cost only the frames they touch.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from mnstream.dsp.equalizer import HALF_TAPS, Equalizer
from mnstream.dsp.history import History
from mnstream.dsp.pulses import HALF_SPAN
from mnstream.modem.receive.acquisition import Acquisition, Detection
from mnstream.modem.format.air_format import PREAMBLE, AirFormat, Mode
from mnstream.dsp.fine_timing import lateness, slopes
from mnstream.modem.transmit.framer import PREAMBLE_EVERY_SYMBOLS
from mnstream.modem.receive.header import CLEAR_SCORE, HeaderReader, Reading, readers_by_grade
from mnstream.modem.receive.segment_tracking import SEGMENT_SCORE, may_be_segment, read_segment, sound
from mnstream.modem.format.segments import SEGMENT_SYMBOLS
from mnstream.modem.receive.tracking import SLOT_SYMBOLS, Known, Track, read_frame

# Noise passes this about once in 20 tries, which costs one frame that does not decode.
_FRAME_SCORE = 13.0
_PREAMBLE_SCORE = 10.0
# A preamble is sure to be followed by a frame, and the start of a burst by none. So the bars differ.
_FRAME_SCORE_AFTER_PREAMBLE, _FRAME_SCORE_BACKWARDS = 11.0, 15.0
# A header is the best of a few hundred words, which lifts its score by this much over a preamble's.
_HEADER_CHOICE_SCORE = 5.0
_PREAMBLE = Known(PREAMBLE, np.arange(len(PREAMBLE)) - float(len(PREAMBLE) // 2))
_MARGIN_SYMBOLS = HALF_SPAN + 10
_HALF_PREAMBLE = len(PREAMBLE) // 2
_CLEAR_SEGMENT_SCORE = 20.0  # Needed where frames of the other kind are expected.
_SEARCH_SYMBOLS = 3500  # A search reports a preamble within so many.
_SYMBOLS_PER_ECHO_TEST = 24_000  # While no echo is known. QAM, which a weak one harms, has every frame tested.
_FINE_TIMING_VARIANCE = 0.02**2  # A worse measurement is left to the early-late gate.


class Frame(NamedTuple):
    """Symbols at any gain, whose phase still wanders."""

    symbols: np.ndarray
    mode: Mode | None  # None for a segment, whose group tells its mode.
    position: float  # In samples from the start of the stream.
    frequency: float  # Cycles per symbol.
    follows: bool  # The frame before it on the air was the last one delivered.
    echo_db: float = -np.inf  # The strength of the equaliser's taps.

    def missed_since(self, before: "Frame | None", sps: float) -> int:
        """How many frames like the one `before` would fit between the two."""
        if self.follows or before is None:
            return 0
        return max(round((self.position - before.position) / (sps * len(before.symbols))) - 1, 0)


class FrameFollower:
    """The frames do not depend on how the stream is cut, nor on when a detection is told."""

    def __init__(self, format: AirFormat, sps: float) -> None:
        self._sps, self._history = sps, History()
        self._readers = readers_by_grade(format)
        self._header_span = max(reader.span for reader in self._readers.values())
        self._longest = max(SEGMENT_SYMBOLS, *(mode.layout.length for mode in format.modes))
        self._reach = (2 * PREAMBLE_EVERY_SYMBOLS + 2 * self._longest) * sps  # Back past one missed preamble.
        self._detections: deque[Detection] = deque()
        self._track: Track | None = None  # At the start of the next frame.
        self._reading: Reading | None = None  # Of that frame, while its samples come in.
        self._mode: Mode | None = None
        self._last_start = self._last_end = -np.inf
        self._follows = self._ended = False
        self._equalizer, self._expects_segments = Equalizer(), False
        self._awaits_segment = False  # No header was read, and a segment takes more samples to tell.
        self._search: Acquisition | None = None
        self.responses: deque[tuple[float, np.ndarray]] = deque(maxlen=64)  # Recent preambles' places and echoes.
        self.locks = self.preambles = self._untested_symbols = 0

    def search_by_itself(self, centre: float = 0.0) -> None:
        """From now on no detections are told. It looks for preambles round `centre`, and only while it has no lock."""
        if self._search is None:
            self._search = Acquisition(self._sps)
            self._search.restart(max(self._history.end - round(_SEARCH_SYMBOLS * self._sps), 0))
        self._search.centre_on(centre)

    @property
    def locked(self) -> bool:
        """Whether frames are being followed."""
        return self._track is not None and self._follows

    def push(self, samples: np.ndarray, detections: list[Detection]) -> list[Frame]:
        """The frames that these samples complete."""
        self._history.append(samples)
        self._detections += detections
        frames: list[Frame] = []
        has_advanced = True
        while has_advanced:
            has_advanced = self._step(self._track, frames) if self._track else self._start(frames)
        while self._detections and self._detections[0].position < self._last_start:
            self._detections.popleft()
        self._history.forget_before(self._history.end - self._reach - (self._longest + 4000) * self._sps)
        return frames

    def flush(self) -> list[Frame]:
        """Those that reach the very end of the stream."""
        self._ended = True
        return self.push(np.zeros(0, np.complex64), [])

    def _has(self, track: Track, symbols: int) -> bool:
        return track.position(symbols + _MARGIN_SYMBOLS + HALF_TAPS) < self._history.end or self._ended

    def _start(self, frames: list[Frame]) -> bool:
        if not self._detections:
            return self._search is not None and self._search_on(self._search)
        detection = self._detections.popleft()
        if detection.position > self._last_start:
            track, half = Track(self._history, self._sps, detection), _HALF_PREAMBLE
            if detection.position - self._last_end > _MARGIN_SYMBOLS * self._sps:
                self._equalizer = Equalizer()  # This may be another station.
            self._train(track, is_first=True)
            earlier = self._frames_before(track.moved(-half), max(self._last_end, detection.position - self._reach))
            self._track, self._mode, self._follows = track.moved(half), None, False
            for frame in earlier:
                self._deliver(frame, frames)
            self._last_start = detection.position
        return True

    def _search_on(self, search: Acquisition) -> bool:
        """Returns False when it needs more samples."""
        history = self._history
        if (first := max(self._last_start, history.start)) > search.position:
            search.restart(int(first))
        samples = history.samples[search.position - history.start :][: round(2 * _SEARCH_SYMBOLS * self._sps)]
        if not len(samples) and not (self._ended and search.position == history.end):
            return False
        self._detections += search.push(samples) if len(samples) else search.flush()
        return True

    def _frames_before(self, track: Track, earliest: float) -> list[Frame]:
        frames: list[Frame] = []
        mode = None
        while True:
            # A clock that is not yet known may be a few symbols off over a long frame.
            room = (track.position() - max(earliest, -HALF_SPAN * self._sps)) / self._sps + _MARGIN_SYMBOLS
            readers = [reader for reader in self._readers.values() if reader.modes[0].layout.length <= room]
            readings = [self._read_backwards(track, reader, mode) for reader in readers]
            best = max(readings, key=lambda reading: reading.score, default=None)
            segment = sound(track.moved(-SEGMENT_SYMBOLS)) if room > SEGMENT_SYMBOLS else None
            if segment and segment.score > max(SEGMENT_SCORE, best.score if best else 0):
                symbols, track = read_segment(segment, backwards=True)
                frames.append(Frame(symbols, None, track.position(), track.frequency.value, False))
                continue
            if (
                room > SEGMENT_SYMBOLS + len(PREAMBLE)
                and sound(track.moved(-SEGMENT_SYMBOLS - len(PREAMBLE))).score > _CLEAR_SEGMENT_SCORE
            ):
                track = track.moved(-len(PREAMBLE))  # Past a preamble, which a fade may hide.
                continue
            preamble = track.moved(-len(PREAMBLE) // 2)
            score = preamble.score(_PREAMBLE) if room > len(PREAMBLE) else 0
            if score > max(_PREAMBLE_SCORE, best.score - _HEADER_CHOICE_SCORE if best else 0):
                preamble.learn(_PREAMBLE)
                track = preamble.moved(-len(PREAMBLE) // 2)
            elif (
                best and best.score > _FRAME_SCORE_BACKWARDS and (read := self._read(track, best.mode, backwards=True))
            ):
                (symbols, track), mode = read, best.mode
                frames.append(
                    Frame(symbols, mode, track.position(), track.frequency.value, False, self._equalizer.echo_db)
                )
            else:
                return frames[::-1]

    @staticmethod
    def _read_backwards(track: Track, reader: HeaderReader, neighbour: Mode | None) -> Reading:
        """Over a long frame the track would drift too far, so it follows the pilots back to the header."""
        layout, here = reader.modes[0].layout, reader.modes[0].layout.length
        for stop in range(layout.length, SLOT_SYMBOLS * 3 // 2, -SLOT_SYMBOLS):
            middle, inside = (
                stop - SLOT_SYMBOLS // 2,
                slice(*np.searchsorted(layout.pilot_places, [stop - SLOT_SYMBOLS, stop])),
            )
            track, here = track.moved(middle - here), middle
            score = track.learn(Known(layout.pilots[inside], layout.pilot_places[inside] - float(middle)))
            if stop == layout.length and score < 3:
                return Reading(0.0, reader.modes[0])
        return reader.read(track.moved(-here), neighbour)

    def _train(self, middle: Track, is_first: bool = False) -> None:
        """Learn the echoes from a preamble and, at a burst's first, the fine timing."""
        symbols = middle.symbols(_PREAMBLE.offsets)
        self.preambles += 1
        if is_first:
            late, variance = lateness(symbols, slopes(symbols), np.arange(len(PREAMBLE)), PREAMBLE)
            if variance < _FINE_TIMING_VARIANCE and abs(late) < 0.1:
                middle.clock.correct(-late, _FINE_TIMING_VARIANCE)
                symbols = middle.symbols(_PREAMBLE.offsets)
        self._equalizer.train(symbols, PREAMBLE)
        self.responses.append((middle.position(), self._equalizer.response))

    def _read(self, track: Track, mode: Mode, backwards: bool = False) -> tuple[np.ndarray, Track] | None:
        """A frame's equalised symbols, and the track at its other end."""
        if (read := read_frame(track, mode, HALF_TAPS, backwards)) is None:
            return None
        symbols, track = read
        if mode.bits_per_symbol > 2:
            equalized = self._equalizer.apply(symbols)
            late, variance = lateness(equalized, slopes(equalized), *mode.known)
            middle = track.moved(mode.layout.length / (2 if backwards else -2))
            before = middle.clock.value
            middle.clock.correct(-late, variance)
            symbols = symbols + np.float32(middle.clock.value - before) * slopes(symbols)
            track.clock = middle.clock.advanced(mode.layout.length / (-2 if backwards else 2))
        self._untested_symbols += len(symbols)
        has_echo = self._equalizer.echo_db > -np.inf
        if mode.bits_per_symbol > 2 or has_echo or self._untested_symbols > _SYMBOLS_PER_ECHO_TEST:
            self._equalizer.follow(symbols, *mode.known)
            self._untested_symbols = 0
        return self._equalizer.apply(symbols), track

    def _step(self, track: Track, frames: list[Frame]) -> bool:
        """Take one frame or preamble, or lose the lock. Returns False when it needs more samples."""
        if self._awaits_segment or (self._expects_segments and self._reading is None):
            return self._step_segment(track, frames)
        if self._reading is None:
            if not self._has(track, self._header_span):
                return False
            self._read_header(track)
            return True
        mode = self._reading.mode
        if not self._has(track, mode.layout.length):
            return False
        read, self._reading, self._track = self._read(track, mode), None, None
        if read and track.position(mode.layout.length * 0.8) < self._history.end:
            frame = Frame(read[0], mode, track.position(), read[1].frequency.value, False, self._equalizer.echo_db)
            self._deliver(frame, frames)
            self._track, self._mode = read[1], mode
        return True

    def _step_segment(self, track: Track, frames: list[Frame]) -> bool:
        """A fade may hide a preamble, so a segment is also sought one and two preambles on."""
        for skipped in range(0, 3 * len(PREAMBLE), len(PREAMBLE)):
            if not self._has(track, skipped + SEGMENT_SYMBOLS):
                return False
            start = track.moved(skipped)
            if (segment := sound(start)).score > (SEGMENT_SCORE if self._expects_segments else _CLEAR_SEGMENT_SCORE):
                symbols, self._track = read_segment(segment)
                self._deliver(Frame(symbols, None, start.position(), self._track.frequency.value, False), frames)
                self._mode = self._reading = None
                self._expects_segments, self._awaits_segment = True, False
                return True
        if self._awaits_segment and self._reading is None:
            self._track = None
        self._expects_segments = self._awaits_segment = False
        return True

    def _read_header(self, track: Track) -> None:
        reading = self._readers[self._mode.grade].read(track, self._mode) if self._mode else None
        if reading is None or reading.score < CLEAR_SCORE:
            preamble = track.moved(_HALF_PREAMBLE)
            score = preamble.score(_PREAMBLE)
            if score < CLEAR_SCORE:
                readings = (reader.read(track, self._mode) for reader in self._readers.values())
                reading = max(readings, key=lambda reading: reading.score)
            if reading is None or score > max(_PREAMBLE_SCORE, reading.score - _HEADER_CHOICE_SCORE):
                preamble.learn(_PREAMBLE)
                self._train(preamble)
                self._track, self._last_start = preamble.moved(_HALF_PREAMBLE), track.position(1)
                return
        if reading.score > (_FRAME_SCORE if self._mode else _FRAME_SCORE_AFTER_PREAMBLE):
            self._reading = reading
        # A doubtful header may be a segment's probes. Where the first of those are missing, none is waited for.
        if reading.score < CLEAR_SCORE and may_be_segment(track, self._header_span):
            self._awaits_segment = True
        elif self._reading is None:
            self._track = None

    def _deliver(self, frame: Frame, frames: list[Frame]) -> None:
        follows = self._follows or abs(frame.position - self._last_end) < 2 * self._sps
        frames.append(Frame(frame.symbols, frame.mode, frame.position, frame.frequency, follows, frame.echo_db))
        self.locks += not self._follows
        self._follows = True
        self._last_start, self._last_end = frame.position, frame.position + len(frame.symbols) * self._sps
