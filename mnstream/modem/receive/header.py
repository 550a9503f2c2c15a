"""Reading a frame's mode: its pilots tell the grade, and its header the rest."""

from typing import NamedTuple

import numpy as np

from mnstream.dsp.correlation import correlation_score, energy_of, phasor
from mnstream.modem.format.air_format import AirFormat, FrameLayout, Mode
from mnstream.modem.receive.tracking import SLOT_SYMBOLS, Known, Track
from mnstream.support.compiled import brief_kernel

# A frame is likelier to have its neighbour's mode than any one other, by this log-ratio.
FOR_SAME_MODE = 7.0
# No wrong reading scores this much, so nothing else need be tried.
CLEAR_SCORE = 26.0
_PHASE_MEMORY_SYMBOLS = 400.0


class Reading(NamedTuple):
    """The likeliest mode, and the evidence that a frame of it is there."""

    score: float
    mode: Mode


class HeaderReader:
    """Tests the modes of one grade by maximum likelihood."""

    def __init__(self, modes: list[Mode]) -> None:
        self.modes, self._row = modes, {mode.number: row for row, mode in enumerate(modes)}
        self.layout = layout = modes[0].layout
        self.span = min(layout.length, SLOT_SYMBOLS)  # The symbols that it looks at.
        seen = layout.pilot_places < self.span
        self._pilots = Known(layout.pilots[seen], layout.pilot_places[seen].astype(float))
        self._places = np.concatenate([layout.header_places, self._pilots.offsets])
        self.known_symbols = len(self._places)
        self._words = np.array([mode.header for mode in modes]).conj()
        # A pilot tells less about the header's phase the farther off it is.
        distances = np.maximum(self._pilots.offsets - layout.header_places[-1], 0)
        self._nearness = np.exp(-distances / _PHASE_MEMORY_SYMBOLS)

    def read(self, track: Track, neighbour: Mode | None) -> Reading:
        """The frame that starts at the track."""
        received = track.symbols(self._places)
        favoured = self._row.get(neighbour.number, -1) if neighbour else -1
        if favoured >= 0:  # Nearly always the mode and the frequency are as before, and no search is needed.
            row, score = _likeliest(
                received, self._places, 0.0, self._words, self._pilots.symbols, self._nearness, favoured
            )
            if row == favoured and score > CLEAR_SCORE:
                return Reading(score, self.modes[row])
        fit = track.fit(received[self._words.shape[1] :], self._pilots)
        best = Reading(-np.inf, self.modes[0])
        # Pilots alone can point to a wrong frequency, so the expected one is tried as well.
        for offset, penalty in ((fit.offset, fit.penalty), (0.0, 0.0)):
            row, score = _likeliest(
                received, self._places, offset, self._words, self._pilots.symbols, self._nearness, favoured
            )
            if score - penalty > best.score:
                best = Reading(score - penalty, self.modes[row])
            if best.score > CLEAR_SCORE:
                break
        return best


def readers_by_layout(format: AirFormat) -> dict[FrameLayout, HeaderReader]:
    """A reader for each grade that a code has."""
    modes: dict[FrameLayout, list[Mode]] = {}
    for mode in format.modes:
        modes.setdefault(mode.layout, []).append(mode)
    return {layout: HeaderReader(alike) for layout, alike in modes.items()}


def of_own_code(readers: dict[FrameLayout, HeaderReader]) -> list[HeaderReader]:
    """Those for a search by pilots. A short message is over before that could find it."""
    return [reader for reader in readers.values() if not reader.modes[0].is_short]


@brief_kernel
def _likeliest(
    received: np.ndarray,
    places: np.ndarray,
    offset: float,
    words: np.ndarray,
    pilots: np.ndarray,
    nearness: np.ndarray,
    favoured: int,
) -> tuple[int, float]:
    """The row of the likeliest word at this frequency offset, and its score. The header comes first in `received`."""
    size, turned = words.shape[1], np.empty(len(received), np.complex64)
    for at in range(len(received)):
        turned[at] = received[at] * phasor(-offset * places[at])
    all_pilots, reference, weight = 0j, 0j, float(size)
    for at in range(len(pilots)):
        vote = turned[size + at] * np.conj(pilots[at])
        all_pilots, reference, weight = all_pilots + vote, reference + vote * nearness[at], weight + nearness[at]
    fits, metrics, best = np.empty(len(words), np.complex64), np.empty(len(words)), 0
    scale = len(received) / (weight * energy_of(received))
    for row in range(len(words)):
        fit = np.complex64(0)
        for at in range(size):
            fit += words[row, at] * turned[at]
        fits[row], metrics[row] = fit, ((fit + reference).real ** 2 + (fit + reference).imag ** 2) * scale
        best = row if metrics[row] > metrics[best] else best
    if favoured >= 0 and metrics[favoured] + FOR_SAME_MODE * (1 - metrics[best] / len(received)) > metrics[best]:
        best = favoured
    return best, correlation_score(fits[best] + all_pilots, received) + (FOR_SAME_MODE if best == favoured else 0.0)
