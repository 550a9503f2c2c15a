"""From segments to codewords: equalising each, reading the labels, and undoing the interleaver."""

from typing import NamedTuple

import numpy as np

from mnstream.dsp.fading_equalizer import Equalized, FadingEqualizer
from mnstream.modem.format import segments
from mnstream.modem.format.air_format import AirFormat, Mode
from mnstream.modem.format.segments import DATA_PLACES, MOST_CODEWORDS, MOST_SEGMENTS, SEGMENT_SYMBOLS
from mnstream.modem.receive.group_feedback import GroupFeedback

# Log-ratios in favour of a group's first segment, and of the mode and length that the last group had.
_FOR_FIRST_PLACE, _FOR_SAME_GROUP = 5.0, 6.0
_FADING_VARIATION = 0.03  # The variance of a size over its power. Rayleigh fading has 0.21.


class Group(NamedTuple):
    """The codewords of one group."""

    mode: Mode
    llr: np.ndarray  # (codewords, n)
    data: np.ndarray  # (codewords, data symbols), equalised.
    esn0_db: float  # The mean over the segments, before the equaliser.
    position: float
    follows: bool
    responses: np.ndarray  # The channel at each probe.


def fades_in(responses: np.ndarray) -> bool:
    """Whether the paths' strengths change from probe to probe."""
    sizes = np.abs(responses)
    return bool(sizes.var(axis=0).sum() > _FADING_VARIATION * (sizes**2).mean(axis=0).sum())


class _Segment(NamedTuple):
    slot: int  # Segments since the first that waits.
    position: float
    equalized: Equalized
    # Log-likelihoods of each word of the label.
    modes: np.ndarray
    counts: np.ndarray
    places: np.ndarray


class GroupCollector:
    """Labels are read from all of a group's segments together. A missing segment counts as erased."""

    def __init__(self, format: AirFormat) -> None:
        self._format, self._equalizer = format, FadingEqualizer(segments.PROBE_PLACES, segments.PROBES, segments.REACH)
        self._feedback = GroupFeedback(format, self._equalizer)
        self._mode_words = np.array([segments.mode_word(mode) for mode in format.group_modes])
        data_symbols = np.array([mode.data_symbols for mode in format.group_modes])
        self._lengths = np.ceil(np.outer(data_symbols, np.arange(1, MOST_CODEWORDS + 1)) / len(DATA_PLACES)).astype(int)
        self._waiting: list[_Segment] = []
        self._last: tuple[int, int] | None = None  # The row and the column of the last group in `_lengths`.
        self._next_position = -np.inf  # In symbols, like all positions here.

    def push(self, symbols: np.ndarray, position: float) -> list[Group]:
        """Take a segment that starts at so many symbols into the stream. Returns the groups that it ends."""
        groups, slot = [], 0
        if self._waiting:
            # Preambles take up less than half a segment.
            slot = self._waiting[-1].slot + max(
                round((position - self._waiting[-1].position) / SEGMENT_SYMBOLS - 0.05), 1
            )
            first, _, length = self._reading()
            if first + slot >= length:
                groups, slot = self.flush(), 0
        if not self._waiting and position - self._next_position > 3 * SEGMENT_SYMBOLS:
            self._equalizer.reset()
        equalized = self._equalizer.equalize(symbols)
        votes = 2 * equalized.symbols * equalized.snr
        fields = (
            (self._mode_words, segments.MODE_PLACES),
            (segments.count_words(), segments.COUNT_PLACES),
            (segments.place_words(), segments.PLACE_PLACES),
        )
        self._waiting.append(
            _Segment(slot, position, equalized, *((words.conj() @ votes[places]).real for words, places in fields))
        )
        first, _, length = self._reading()
        return groups + (self.flush() if first + slot + 1 >= length else [])

    def _reading(self) -> tuple[int, tuple[int, int], int]:
        """The likeliest place of the first waiting segment, mode and count as indices, and length of the group."""
        places = sum(
            np.pad(each.places[each.slot :], (0, min(each.slot, MOST_SEGMENTS)), constant_values=-1e9)
            for each in self._waiting
        )
        places = np.array(places, float)
        places[0] += _FOR_FIRST_PLACE
        scores = np.add.outer(sum(each.modes for each in self._waiting), sum(each.counts for each in self._waiting))
        if self._last:
            scores[self._last[0]] += _FOR_SAME_GROUP
            scores[self._last] += _FOR_SAME_GROUP / 2
        # A group must be long enough to hold the waiting segments.
        room = self._lengths - 1 - self._waiting[-1].slot
        best_places = np.maximum.accumulate(places)[room.clip(0, MOST_SEGMENTS - 1)]
        scores = np.where((room >= 0) & (self._lengths <= MOST_SEGMENTS), scores + best_places, -np.inf)
        row, column = map(int, np.unravel_index(scores.argmax(), scores.shape))
        return int(places[: max(room[row, column], 0) + 1].argmax()), (row, column), int(self._lengths[row, column])

    def flush(self) -> list[Group]:
        """The group whose last segments have not come."""
        if not self._waiting:
            return []
        first, self._last, length = self._reading()
        mode, count, waiting, self._waiting = (
            self._format.group_modes[self._last[0]],
            self._last[1] + 1,
            self._waiting,
            [],
        )
        equalized = {first + each.slot: each.equalized for each in waiting if first + each.slot < length}
        llr, data = self._feedback.llrs(equalized, mode, count)
        responses = np.vstack([each.equalized.responses for each in waiting])
        position = waiting[0].position - first * SEGMENT_SYMBOLS
        follows, self._next_position = (
            abs(position - self._next_position) < SEGMENT_SYMBOLS / 2,
            position + length * SEGMENT_SYMBOLS,
        )
        esn0_db = float(10 * np.log10((np.abs(responses) ** 2).sum(axis=1).mean() + 1e-3))
        return [Group(mode, llr, data, esn0_db, position, follows, responses)]
