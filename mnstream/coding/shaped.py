"""Probabilistic amplitude shaping (Böcherer, Steiner and Schulte, 2015), on a code whose profile has shapings.

The CCDM turns most of a message into amplitudes. Their labels and the rest of the message are the encoder's
input, and the other sent bits become the signs. So one matrix serves every rate, and the composition sets it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from mnstream.codes.code import Code
from mnstream.codes.profile import Shaping
from mnstream.coding.coset import coset_bits, sequence_bits
from mnstream.coding.rate_profile import Filling, ProfileScheme, by_setting
from mnstream.coding.setting import MOST_K, Setting, numbers_of
from mnstream.errors import InputError, check_count, located
from mnstream.modulation.interface import label_of
from mnstream.modulation.qam import Qam, amplitude_labels
from mnstream.shaping.ccdm import CompositionMatcher
from mnstream.shaping.compositions import composition_for, most_bits
from mnstream.support.arrays import as_bits
from mnstream.support.compiled import inline, kernel, pointer


class _Constellation:
    """Where one shaping's bits lie, in the word and in the frame."""

    def __init__(self, code: Code, shaping: Shaping) -> None:
        assert code.profile
        free, levels = code.profile.groups[: shaping.free_groups], shaping.bits // 2
        self.filled, self.dimensions, self.letters = (
            sum(group.size for group in free),
            code.n // levels,
            1 << levels - 1,
        )
        held = [[free[at] for at in level] for level in shaping.levels]
        # Rows of (level, first dimension, first place in the word, count).
        self.runs = np.array(
            [
                (level, sum(each.size for each in groups[:at]), group.first, group.size)
                for level, groups in enumerate(held)
                for at, group in enumerate(groups)
            ]
        )
        sent = np.array(
            [np.hstack([np.arange(g.size) + (g.replaces or 0) - code.h for g in groups]) for groups in held]
        )
        self.places = np.vstack([np.setdiff1d(np.arange(code.n), sent), sent])
        self.uniform = [slice(g.first, g.first + g.size) for g in free if not any(g in groups for groups in held)]
        self.uniform_bits = self.filled - sent.size
        # The word holds the labels less the coset, so that the frame holds the labels themselves.
        self.coset = coset_bits(code.n)[sent] * np.uint8(code.coset)
        labels = amplitude_labels(levels) @ (1 << np.arange(levels - 1))
        # Tables of four bits an entry, since a shift vectorises and a look-up does not.
        self.label_of_letter, self.letter_of_label = (
            np.uint32(table @ (1 << 4 * np.arange(len(table)))) for table in (labels, np.argsort(labels))
        )

    def letters_of(self, words: np.ndarray) -> np.ndarray:
        letters = np.zeros((len(words), self.dimensions), np.uint8)
        _read_labels(words, self.letter_of_label, self.runs, self.coset, letters)
        return letters

    @cached_property
    def lengths(self) -> range:
        return range(self.uniform_bits + 1, self.uniform_bits + most_bits(self.letters, self.dimensions) + 1)


class _Shaped(NamedTuple):
    constellation: _Constellation
    matcher: CompositionMatcher
    qam: Qam
    composition: np.ndarray


class ShapedScheme(ProfileScheme):
    """A profile's settings for BPSK and QPSK, and one more for each k of each shaping. Those frames are whitened."""

    is_shaped = True

    def __init__(self, code: Code) -> None:
        super().__init__(code)
        self._constellations = {shaping.bits: _Constellation(code, shaping) for shaping in self.profile.shapings}
        self._shaped: dict[int, _Shaped] = {}

    @override
    def best_modulation(self, bits_per_symbol: float) -> int:
        shapings = self.profile.shapings
        suited = [each.bits for each in shapings if round(bits_per_symbol * self.code.n / each.bits) >= each.least_k]
        return max(suited, default=super().best_modulation(bits_per_symbol))

    @override
    def for_length(self, k: int, bits: int) -> int:
        with located(f"{self.code.name} with {label_of(bits)}"):
            return int(numbers_of(check_count("k", k, self.lengths_at(bits)[0], self.lengths_at(bits)[-1]), bits))

    @override
    def lengths_at(self, bits: int) -> range:
        if bits <= 2:
            return self.settings
        if bits not in self._constellations:
            raise InputError(f"{self.code.name} has no shaping for {bits} bits per symbol; choose another modulation")
        return self._constellations[bits].lengths

    def _at(self, setting: int) -> _Shaped:
        if (found := self._shaped.get(setting)) is None:
            k, bits = Setting.of(setting)
            self.for_length(k, bits)
            constellation = self._constellations[bits]
            composition = composition_for(
                constellation.letters, constellation.dimensions, k - constellation.uniform_bits
            )
            qam = Qam(constellation.places, composition)
            found = _Shaped(constellation, CompositionMatcher(composition), qam, np.array(composition))
            self._shaped = {setting: found} | (self._shaped if len(self._shaped) < 64 else {})
        return found

    @override
    def with_modulation(self, settings: ArrayLike, bits: ArrayLike) -> np.ndarray:
        if np.size(settings) and not (np.min(settings) > 0 and np.max(settings) <= MOST_K):
            self.for_k(np.min(settings).item() if np.min(settings) < 1 else np.max(settings).item())
        return numbers_of(settings, bits)

    @override
    def mask(self, setting: int) -> np.ndarray:
        """Shaped QAM has it on the signs alone, so that the amplitudes keep their composition."""
        k, bits = Setting.of(setting)
        if not bits:
            return super().mask(setting)
        mask, signs = np.zeros(self.code.n, np.uint8), self._constellations[bits].places[0]
        mask[signs] = sequence_bits(f"frame {k} qam {bits}", len(signs))
        return mask

    @override
    def shaped_qam(self, setting: int) -> Qam | None:
        return self._at(setting).qam if Setting.of(setting).bits else None

    @override
    def k(self, setting: int) -> int:
        return Setting.of(setting).k

    @override
    def lengths(self, settings: np.ndarray) -> np.ndarray:
        return settings & MOST_K

    @override
    def filling(self, setting: int) -> Filling:
        return super().filling(self._at(setting).constellation.filled if Setting.of(setting).bits else setting)

    @override
    def filled(self, settings: np.ndarray) -> np.ndarray:
        filled = settings.copy()
        for setting, frames in by_setting(settings):
            if Setting.of(setting).bits:
                filled[frames] = self._at(setting).constellation.filled
        return filled

    @override
    def tags(self, settings: np.ndarray) -> dict[str, np.ndarray]:
        return {"k": self.lengths(settings)}

    @override
    def checked(self, settings: ArrayLike, frames: int) -> np.ndarray:
        given = np.asarray(settings)
        if given.dtype.kind not in "iu" or given.shape not in ((), (frames,)) or given.max(initial=0) <= MOST_K:
            return super().checked(settings, frames)
        every = np.full(frames, given, np.int64)
        super().checked(self.filled(every), frames)
        return every

    @override
    def match(self, messages: np.ndarray, settings: np.ndarray) -> np.ndarray:
        messages = as_bits(messages, "message", int(self.lengths(settings).max()) if len(settings) else None)
        words = np.empty((len(messages), self.code.h), np.uint8)
        for setting, frames in by_setting(settings):
            chosen = messages[frames, : self.k(setting)]
            if not Setting.of(setting).bits:
                words[frames] = super().match(chosen, settings[frames])
            else:
                words[frames] = self._match_shaped(chosen, self._at(setting))
        return words

    def _match_shaped(self, messages: np.ndarray, shaped: _Shaped) -> np.ndarray:
        constellation, k = shaped.constellation, messages.shape[1]
        white = np.zeros((len(messages), constellation.uniform_bits + shaped.matcher.k), np.uint8)
        np.bitwise_xor(messages, sequence_bits("shaping", self.code.h)[:k], out=white[:, :k])
        words, start = np.zeros((len(messages), self.code.h), np.uint8), 0
        for span in constellation.uniform:
            words[:, span] = white[:, start : (start := start + span.stop - span.start)]
        letters = shaped.matcher.match(white[:, start:])
        _write_labels(letters, constellation.label_of_letter, constellation.runs, constellation.coset, words)
        return words

    def words_with(self, letters: np.ndarray, setting: int, rng: np.random.Generator) -> np.ndarray:
        """Words of shaped QAM with these (frames, dimensions) amplitudes, from 0, and random uniform bits."""
        constellation = self._at(setting).constellation
        words = np.zeros((len(letters), self.code.h), np.uint8)
        for span in constellation.uniform:
            words[:, span] = rng.integers(0, 2, words[:, span].shape, np.uint8)
        _write_labels(letters, constellation.label_of_letter, constellation.runs, constellation.coset, words)
        return words

    @override
    def dematch(self, words: np.ndarray, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        words = as_bits(words, "word", self.code.h)
        messages = np.zeros((len(words), self.lengths(settings).max(initial=0)), np.uint8)
        valid = np.empty(len(words), bool)
        for setting, frames in by_setting(settings):
            k = self.k(setting)
            if not Setting.of(setting).bits:
                messages[frames, :k], valid[frames] = super().dematch(words[frames], settings[frames])
            else:
                messages[frames, :k], valid[frames] = self._dematch_shaped(words[frames], self._at(setting), k)
        return messages, valid

    @override
    def fits(self, words: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """On shaped QAM the composition is enough, and is far quicker to check than the message."""
        if all(Setting.of(setting).bits for setting, _ in by_setting(settings)):
            return self.has_composition(words, settings)
        return super().fits(words, settings)

    def has_composition(self, words: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """Which words have their setting's number of each amplitude. All of BPSK and QPSK do."""
        fits = np.ones(len(words), bool)
        for setting, frames in by_setting(settings):
            if Setting.of(setting).bits:
                shaped = self._at(setting)
                counts = _count_letters(shaped.constellation.letters_of(words[frames]), len(shaped.composition))
                fits[frames] = (counts == shaped.composition).all(axis=1)
        return fits

    def _dematch_shaped(self, words: np.ndarray, shaped: _Shaped, k: int) -> tuple[np.ndarray, np.ndarray]:
        constellation = shaped.constellation
        matched, valid = shaped.matcher.dematch(constellation.letters_of(words))
        white = np.hstack([*(words[:, span] for span in constellation.uniform), matched])
        return white[:, :k] ^ sequence_bits("shaping", self.code.h)[:k], valid & ~white[:, k:].any(axis=1)


@inline
def _entry(table: np.uint32, index: np.uint8) -> np.uint32:
    return table >> np.uint32(4 * index & 31) & np.uint32(15)


@kernel
def _write_labels(
    letters: np.ndarray, table: np.uint32, runs: np.ndarray, coset: np.ndarray, words: np.ndarray
) -> None:
    """The letters become their labels, whose bits then go to their places."""
    label, word, added, dimensions = pointer(letters), pointer(words), pointer(coset), letters.shape[1]
    for frame in range(len(letters)):
        for at in range(frame * dimensions, (frame + 1) * dimensions):
            label[at] = _entry(table, label[at])
        for level, first, place, count in runs:
            source, target, mask = frame * dimensions + first, frame * words.shape[1] + place, np.uint8(1 << level)
            for at in range(count):
                word[target + at] = (label[source + at] & mask != 0) ^ added[level * dimensions + first + at]


@kernel
def _read_labels(words: np.ndarray, table: np.uint32, runs: np.ndarray, coset: np.ndarray, letters: np.ndarray) -> None:
    label, word, added, dimensions = pointer(letters), pointer(words), pointer(coset), letters.shape[1]
    for frame in range(len(letters)):
        for level, first, place, count in runs:
            target, source, mask = frame * dimensions + first, frame * words.shape[1] + place, np.uint8(1 << level)
            for at in range(count):
                label[target + at] |= mask if word[source + at] != added[level * dimensions + first + at] else 0
        for at in range(frame * dimensions, (frame + 1) * dimensions):
            label[at] = _entry(table, label[at])


@kernel
def _count_letters(letters: np.ndarray, kinds: int) -> np.ndarray:
    counts, letter, length = np.empty((len(letters), kinds), np.int64), pointer(letters), letters.shape[1]
    for frame in range(len(letters)):
        for kind in range(kinds):  # A pass for each kind vectorises, and one pass with a table does not.
            count = np.int32(0)
            for at in range(frame * length, (frame + 1) * length):
                count = np.int32(count + (letter[at] == np.uint8(kind)))
            counts[frame, kind] = count
    return counts
