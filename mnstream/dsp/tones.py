"""Taking a DC offset and steady tones out of a stream.

Each has a one-pole notch, which adds no delay. A block's spectrum says where the tones are: that of every block while
anything changes, and else of one in 32. Only the first block is held back, so that it too is cleaned.
"""

from dataclasses import dataclass

import numpy as np

from mnstream.dsp.tone_search import MOST_TONES, STRETCH, ToneSearch, ToneSurvey
from mnstream.support.compiled import pointer, summing_kernel

# A notch takes about 1/(2·memory) of the signal's band with it.
_DC_MEMORY_SYMBOLS, _TONE_MEMORY_SYMBOLS = 512, 768
_MOST_DC_BLOCKS = 16  # The DC notch narrows while its offset holds, so that it spares QAM.
_SURVEYS_TO_SETTLE = 4  # After so many without its tone, a notch is dropped.
# A tone that is found this far from its notch needs every block's survey, and this far a new frequency.
_DRIFT_BINS, _JUMP_BINS = 0.1, 0.4
_SAME_BINS = 1.5
_BLOCKS_PER_SURVEY, _CHANGE_SIGMAS = 32, 4.0


@dataclass
class _Tone:
    frequency: float  # Cycles per sample.
    value: complex = 0j  # At the next sample.
    seen: int = 0  # In so many surveys.
    missing: int = 0
    slip: float = 0.0  # Radians by which the notch has had to turn its value since the last survey,
    samples: int = 0  # in so many samples.


class NotchBank:
    """NaN and infinite samples become 0. The output does not depend on how the input is cut."""

    def __init__(self, sps: float) -> None:
        self._sps, self._search = sps, ToneSearch(sps)
        self._held = np.zeros(0, np.complex64)  # The start of the next block, as it came.
        self._cleaned = 0  # How many of those have gone out.
        self._tones, self._tables = [_Tone(0.0)], _tables([0.0])
        self._last_mean = 0j
        self._unproven: list[float] = []
        self._surveys = self._blocks_to_survey = 0
        self._energy = np.zeros(2)  # What the notches have left of this block, and of the one before.

    def centre_on(self, frequency: float) -> None:
        """Say where the signal lies, in cycles per symbol. A tone must stand out from that band."""
        self._search.centre_on(frequency)

    @property
    def frequencies(self) -> list[float]:
        """Of the tones that are being removed, in cycles per symbol."""
        return [tone.frequency * self._sps for tone in self._tones[1:]]

    def push(self, samples: np.ndarray) -> np.ndarray:
        """A row of finite samples, cleaned, but for the last few."""
        samples = np.asarray(samples, np.complex64)
        missing = self._search.size - len(self._held)
        cleaned = np.empty(len(self._held) - self._cleaned + len(samples), np.complex64)
        done = self._clean_blocks(np.concatenate([self._held, samples[:missing]]), cleaned)
        if len(samples) > missing:
            done += self._clean_blocks(samples[missing:], cleaned[done:])
        return cleaned[:done]

    def flush(self) -> np.ndarray:
        """The samples that are still held."""
        rest = np.pad(self._held[self._cleaned :], (0, STRETCH))
        self._clean(rest, 0, len(rest) - len(rest) % STRETCH, rest, 0)
        self._cleaned = len(self._held)
        return rest[:-STRETCH]

    def _clean_blocks(self, raw: np.ndarray, cleaned: np.ndarray) -> int:
        """`raw` starts with a block. Returns how many samples it has written."""
        size, first, end = self._search.size, self._cleaned, len(raw) - len(raw) % STRETCH
        if not self._surveys and len(raw) >= size:
            self._survey(raw[:size])
        at = first
        while at < end and self._surveys:
            due = at - at % size + self._blocks_to_survey * size
            stop, has_changed = self._clean(raw, at, min(due, end), cleaned, at - first)
            self._blocks_to_survey, at = self._blocks_to_survey - (stop // size - at // size), stop
            if has_changed or not self._blocks_to_survey:
                self._survey(raw[stop - size : stop])
        whole = len(raw) - len(raw) % size
        self._held, self._cleaned = raw[whole:].copy(), at - whole
        return at - first

    def _clean(self, raw: np.ndarray, start: int, stop: int, cleaned: np.ndarray, to: int) -> tuple[int, bool]:
        values = np.array([tone.value for tone in self._tones])
        memories = np.full(len(values), _TONE_MEMORY_SYMBOLS * self._sps)
        memories[0] = _DC_MEMORY_SYMBOLS * self._sps * min(2 + 2 * self._tones[0].seen, _MOST_DC_BLOCKS)
        parts, size = (raw.view(np.float32), cleaned[to:].view(np.float32)), self._search.size
        slips = np.zeros(len(values))
        stop, has_changed = _notch(*parts, start, stop, size, values, slips, *self._tables, 1 / memories, self._energy)
        for tone, value, slip in zip(self._tones, values.tolist(), slips.tolist(), strict=True):
            tone.value, tone.slip, tone.samples = value, tone.slip + slip, tone.samples + stop - start
        return stop, has_changed

    def _survey(self, block: np.ndarray) -> None:
        """Move the notches to the tones in this block."""
        survey, is_first = self._search.survey(block), not self._surveys
        self._surveys += 1
        for tone in self._tones[1:]:
            tone.missing += 1
        # A chirp at the edge of a block looks like a tone, so a new one must show in two blocks running.
        known = [*self._unproven, *(tone.frequency for tone in self._tones[1:])]
        self._unproven = []
        for frequency in survey.frequencies:
            if is_first or any(abs(frequency - other) * len(block) < _SAME_BINS for other in known):
                self._note(frequency, len(block))
            else:
                self._unproven.append(frequency)
        self._tones = [tone for tone in self._tones if tone.missing <= _SURVEYS_TO_SETTLE]
        frequencies = [tone.frequency for tone in self._tones]
        self._tables = _tables(frequencies)
        starts = self._search.values(*self._tables)
        ends = starts * np.exp(2j * np.pi * len(block) * np.array(frequencies))
        for tone, start, end in zip(self._tones, starts.tolist(), ends.tolist(), strict=True):
            tone.slip, tone.samples = 0.0, 0
            # A notch that is new, or far off after an impulse or a step in gain, starts from this block.
            is_off = abs(tone.value - end) > max(abs(end), 0.1 * survey.peak)
            if tone is self._tones[0]:
                self._move_dc(survey, end, is_first, is_off)
            elif is_first or is_off or tone.seen == 1:
                tone.value = start if is_first else end
        is_settled = all(tone.seen > _SURVEYS_TO_SETTLE and not tone.missing for tone in self._tones)
        self._blocks_to_survey = _BLOCKS_PER_SURVEY if is_settled and not self._unproven else 1

    def _move_dc(self, survey: ToneSurvey, mean: complex, is_first: bool, is_off: bool) -> None:
        """A chirp or the edge of a burst can make one block's mean stand out, so a small offset must show twice."""
        dc = self._tones[0]
        is_repeated = abs(mean - self._last_mean) < 0.5 * abs(mean)
        has_offset = survey.has_offset and (is_first or is_repeated or abs(mean) > 0.2 * survey.peak)
        self._last_mean = mean
        if is_first or is_off:
            dc.value = mean if has_offset else 0j
            dc.seen = 0 if has_offset else _MOST_DC_BLOCKS
        elif abs(dc.value - mean) <= 0.05 * survey.peak:
            dc.seen += 1
        elif has_offset or abs(dc.value) > 0.05 * survey.peak:
            dc.seen = 0

    def _note(self, frequency: float, size: int) -> None:
        tone = next((tone for tone in self._tones[1:] if abs(tone.frequency - frequency) * size < _SAME_BINS), None)
        if tone is None:
            if len(self._tones) > MOST_TONES:
                return
            self._tones.append(tone := _Tone(frequency))
        error_bins = abs(tone.frequency - frequency) * size
        if error_bins > _DRIFT_BINS:
            tone.seen = min(tone.seen, 2)
        tone.seen, tone.missing = tone.seen + 1, 0
        if tone.seen <= 2 or error_bins > _JUMP_BINS:
            tone.frequency += (frequency - tone.frequency) / min(tone.seen, 2)
        else:  # A spectrum's error would leave 2% of the band's power. The notch itself measures far better.
            tone.frequency += tone.slip / (2 * np.pi * (tone.samples + _TONE_MEMORY_SYMBOLS * self._sps))


def _tables(frequencies: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """For each tone, its phasors over a stretch and j times those, with I and Q in turn; and its turn in a stretch."""
    phasors = np.exp(2j * np.pi * np.outer(frequencies, np.arange(STRETCH + 1)))
    rows = (phasors[:, None, :-1] * np.array([[1], [1j]])).astype(np.complex64)
    return rows.view(np.float32), phasors[:, -1].copy()


@summing_kernel
def _notch(
    raw: np.ndarray,
    cleaned: np.ndarray,
    start: int,
    stop: int,
    size: int,
    values: np.ndarray,
    slips: np.ndarray,
    tables: np.ndarray,
    turns: np.ndarray,
    gains: np.ndarray,
    energy: np.ndarray,
) -> tuple[int, bool]:
    """The notches move once in a stretch, so that all loops vectorise.

    Returns where it has stopped, and whether that was early, after a block whose energy had changed.
    """
    source, rest, table, width = pointer(raw), pointer(cleaned), pointer(tables), 2 * STRETCH
    for first in range(start, stop, STRETCH):
        to = 2 * (first - start)
        for at in range(width):
            rest[to + at] = source[2 * first + at]
        for tone in range(len(values)):
            real, imag, row = np.float32(values[tone].real), np.float32(values[tone].imag), 2 * width * tone
            for at in range(width):
                rest[to + at] -= real * table[row + at] + imag * table[row + width + at]
        for tone in range(len(values)):
            real, imag, row = np.float32(0), np.float32(0), 2 * width * tone
            for at in range(width):
                real += rest[to + at] * table[row + at]
                imag += rest[to + at] * table[row + width + at]
            value, change = values[tone], complex(gains[tone] * real, gains[tone] * imag)
            power = value.real**2 + value.imag**2 + change.real**2 + change.imag**2 + 1e-200
            values[tone] = (value + change) * turns[tone]
            slips[tone] += (change * value.conjugate()).imag / power
        total = 0.0
        for at in range(width):
            total += np.float64(rest[to + at]) * np.float64(rest[to + at])
        energy[0] += total
        if (first + STRETCH) % size == 0:
            has_changed = abs(energy[0] - energy[1]) > _CHANGE_SIGMAS * (2 / size) ** 0.5 * energy[1]
            energy[0], energy[1] = 0.0, energy[0]
            if has_changed:
                return first + STRETCH, True
    return stop, False
