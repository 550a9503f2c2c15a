"""Taking a DC offset and steady tones out of a stream.

Each has a one-pole notch, which adds no delay. After every block of samples, its spectrum says where the
tones are. Only the first block is held back, so that it too is cleaned.
"""

import cmath
from dataclasses import dataclass

import numpy as np

from mnstream.dsp.levels import Level, LevelWatch, without_invalid
from mnstream.dsp.tone_search import MOST_TONES, ToneSearch, ToneSurvey
from mnstream.support.compiled import brief_kernel, kernel, pointer

# A notch takes about 1/(2·memory) of the signal's band with it.
_DC_MEMORY_SYMBOLS, _TONE_MEMORY_SYMBOLS = 512, 768
_MOST_DC_BLOCKS = 16  # The DC notch narrows while its offset holds, so that it spares QAM.
_BLOCKS_MISSING = 4  # After so many without its tone, a notch is dropped.
_STRETCH = 128


@dataclass
class _Tone:
    frequency: float  # Cycles per sample.
    value: complex = 0j  # At the next sample.
    blocks_seen: int = 0
    blocks_missing: int = 0


class NotchBank:
    """NaN and infinite samples become 0. The output does not depend on how the input is cut."""

    def __init__(self, sps: float) -> None:
        self._sps, self._search = sps, ToneSearch(sps)
        self._held = np.zeros(0, np.complex64)  # The start of the next block, as it came.
        self._tones = [_Tone(0.0)]
        self._blocks = self.invalid_samples = 0
        self.levels = LevelWatch()

    def centre_on(self, frequency: float) -> None:
        """Say where the signal lies, in cycles per symbol. A tone must stand out from that band."""
        self._search.centre_on(frequency)

    @property
    def frequencies(self) -> list[float]:
        """Of the tones that are being removed, in cycles per symbol."""
        return [tone.frequency * self._sps for tone in self._tones[1:]]

    @property
    def level(self) -> Level:
        """The input's commonest fault, if it has lately had one for a good part of the time."""
        return self.levels.level

    @property
    def is_clipped(self) -> bool:
        """Whether the input sits at its extremes."""
        return self.level == Level.CLIPPED

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The cleaned samples."""
        samples, invalid = without_invalid(samples)
        self.invalid_samples += invalid
        self.levels.push(samples)
        raw = np.concatenate([self._held, samples])
        size, sent = self._search.size, len(self._held) if self._blocks else 0
        blocks = raw[: len(raw) // size * size].reshape(-1, size)
        self._held, cleaned, done = raw[blocks.size :].copy(), raw.copy(), sent
        for number, survey in enumerate(self._search.survey(blocks)):
            piece, done = cleaned[done : (number + 1) * size], (number + 1) * size
            if self._blocks:
                self._clean(piece)
                self._end_block(blocks[number], survey)
            else:
                self._end_block(blocks[number], survey)
                self._clean(piece)
        if not self._blocks:
            return cleaned[:0]
        self._clean(cleaned[done:])
        return cleaned[sent:]

    def flush(self) -> np.ndarray:
        """A stream that is shorter than one block."""
        rest = self._held[: 0 if self._blocks else None].copy()
        self._clean(rest)
        return rest

    def _clean(self, samples: np.ndarray) -> None:
        values = np.array([tone.value for tone in self._tones])
        turns = np.array([cmath.exp(2j * cmath.pi * tone.frequency) for tone in self._tones])
        dc_memory = _DC_MEMORY_SYMBOLS * min(2 + 2 * self._tones[0].blocks_seen, _MOST_DC_BLOCKS)
        _notch(samples, values, turns, 1 / (dc_memory * self._sps), 1 / (_TONE_MEMORY_SYMBOLS * self._sps))
        for tone, value in zip(self._tones, values.tolist(), strict=True):
            tone.value = value

    def _end_block(self, block: np.ndarray, survey: ToneSurvey) -> None:
        """Move the notches to the tones in this block."""
        is_first = not self._blocks
        self._blocks += 1
        for tone in self._tones[1:]:
            tone.blocks_missing += 1
        for frequency in survey.frequencies:
            self._note(frequency, len(block))
        self._tones = [tone for tone in self._tones if tone.blocks_missing <= _BLOCKS_MISSING]
        for tone in self._tones:
            start, end = _measure(block, self._search.window, tone.frequency)
            # A notch that is new, or far off after an impulse or a step in gain, starts from this block.
            is_dc, is_off = tone is self._tones[0], abs(tone.value - end) > max(abs(end), 0.1 * survey.peak)
            if is_first or is_off or (tone.blocks_seen == 1 and not is_dc):
                tone.value = start if is_first else end
            if is_dc:
                tone.blocks_seen = 0 if abs(tone.value - end) > 0.05 * survey.peak or is_off else tone.blocks_seen + 1

    def _note(self, frequency: float, size: int) -> None:
        tone = next((tone for tone in self._tones[1:] if abs(tone.frequency - frequency) * size < 1.5), None)
        if tone is None:
            if len(self._tones) > MOST_TONES:
                return
            self._tones.append(tone := _Tone(frequency))
        tone.blocks_seen, tone.blocks_missing = tone.blocks_seen + 1, 0
        tone.frequency += (frequency - tone.frequency) / min(tone.blocks_seen, 3)


@brief_kernel
def _measure(block: np.ndarray, window: np.ndarray, frequency: float) -> tuple[complex, complex]:
    """A tone's value at the start of the block, and at the start of the next."""
    # One short table of phasors serves every stretch, so that the sum has no long chain of products.
    table, step = np.empty((2, _STRETCH), np.float32), np.exp(-2j * np.pi * frequency)
    stride = 1 + 0j
    for at in range(_STRETCH):
        table[0, at], table[1, at] = stride.real, stride.imag
        stride *= step
    values, weights, phasor, total = pointer(block.view(np.float32)), pointer(window), 1 + 0j, 0j
    for first in range(0, len(block), _STRETCH):
        real = imag = np.float32(0)
        for at in range(min(_STRETCH, len(block) - first)):
            place = first + at
            i, q = values[2 * place] * weights[place], values[2 * place + 1] * weights[place]
            real += i * table[0, at] - q * table[1, at]
            imag += i * table[1, at] + q * table[0, at]
        total += complex(real, imag) * phasor
        phasor *= stride
    start = 2 * total / len(block)
    return start, start * np.exp(2j * np.pi * frequency * len(block))


@kernel
def _notch(samples: np.ndarray, values: np.ndarray, turns: np.ndarray, dc_gain: float, tone_gain: float) -> None:
    """The offset and the first tone stay in registers, since there is seldom a second."""
    offset, has_tone = values[0], len(values) > 1
    first, turn = (values[1], turns[1]) if has_tone else (0j, 0j)
    for at in range(len(samples)):
        rest = samples[at] - offset - first
        for tone in range(2, len(values)):
            rest -= values[tone]
        offset += complex(dc_gain * rest.real, dc_gain * rest.imag)
        pull = complex(tone_gain * rest.real, tone_gain * rest.imag)
        first = (first + pull) * turn
        for tone in range(2, len(values)):
            values[tone] = (values[tone] + pull) * turns[tone]
        samples[at] = rest
    values[0] = offset
    if has_tone:
        values[1] = first
