"""Decoding the encoder's input from channel LLRs, with the priors that each frame's rate gives."""

import math
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.circulants import find_circulants
from mnstream.codes.code import Code
from mnstream.coding.cover import Cover
from mnstream.coding.rate_profile import WeightScheme, by_setting
from mnstream.coding.runners_up import runners_up
from mnstream.coding.schemes import scheme_of
from mnstream.coding.shaped import ShapedScheme
from mnstream.coding.subcode import Subcode
from mnstream.decoding.check_rule import BELIEF_LIMIT
from mnstream.decoding.decoder import Decoder
from mnstream.decoding.job import Job
from mnstream.decoding.options import DecoderOptions
from mnstream.decoding.steering import LEAST_INFORMATION
from mnstream.shaping.weights import prior_llr
from mnstream.support.arrays import as_floats, repeated

_LLRS_AT_ONCE = 1 << 19
_KEPT_COLUMNS = 1 << 22  # Bounds the memory of the subcodes kept for later frames.


# For each code and set of options: its subcodes by k, and their decoders. A sweep builds its blocks many times.
_KEPT: WeakKeyDictionary[Code, dict[str, tuple[dict[int, tuple[Subcode, Decoder]], dict[bytes, Decoder]]]] = (
    WeakKeyDictionary()
)


class Words(NamedTuple):
    """What `WordDecoder.decode` returns."""

    bits: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    ratios: np.ndarray  # A posteriori likelihood ratios; without columns unless asked for.
    settings: np.ndarray


class Plan(NamedTuple):
    """How the frames of one setting go through a decoder."""

    decoder: Decoder
    subcode: Subcode | None
    signs: np.ndarray | None  # Of the cover. A subcode always has some.
    prior: float
    weight: int | None  # To steer by.
    free_nats: float

    def inputs(self, llr: np.ndarray, word_prior: np.ndarray | None = None) -> np.ndarray:
        """From (frames, n) LLRs to those of the decoder's columns after the matched ones. `word_prior` is added."""
        if self.subcode is None:
            return llr if self.signs is None else llr * self.signs
        spread = self.subcode.spread(llr, self.signs)  # type: ignore[arg-type]
        for taken, place, count in [] if word_prior is None else self.subcode.word_runs.tolist():
            skipped = min(max(self.subcode.matched - place, 0), count)
            to = place - self.subcode.matched
            spread[:, to + skipped : to + count] += word_prior[:, taken + skipped : taken + count]  # type: ignore[index]
        return spread

    def run(self, llr: np.ndarray, hard: int, soft: int, word_prior: np.ndarray | None = None) -> Job:
        """Decode (frames, n) LLRs, and keep so many of the decoder's leading columns as bits and as ratios."""
        weights = None if self.weight is None else repeated(self.weight, len(llr), np.int64)
        priors = repeated(self.prior, len(llr), np.float32)
        if self.subcode is None:
            return self.decoder._run(llr, priors, hard, soft, weights, self.free_nats, signs=self.signs)
        return self.decoder._run(self.inputs(llr, word_prior), priors, hard, soft, weights, self.free_nats)

    def extrinsic(self, llr: np.ndarray, word_prior: np.ndarray | None = None) -> np.ndarray:
        """What plain BP says about each of a frame's n bits, beside that bit's own LLR."""
        inputs = self.inputs(llr, word_prior)
        priors = repeated(self.prior, len(llr), np.float32)
        beliefs = self.decoder._run(inputs, priors, 0, self.decoder.matrix.shape[1], as_llrs=True).ratios
        from_checks = beliefs[:, -inputs.shape[1] :] - self.decoder._as_taken(inputs)
        if self.subcode is None:
            return from_checks if self.signs is None else from_checks * self.signs
        # A prior, and a bit's other copies, are not its own.
        whole = from_checks + np.nan_to_num(inputs, posinf=0, neginf=0)
        extrinsic = np.empty_like(llr)
        for taken, to, count in self.subcode.runs.tolist():
            extrinsic[:, to : to + count] = whole[:, taken : taken + count]
        return np.asarray(extrinsic * self.signs - np.nan_to_num(llr, posinf=0, neginf=0))


class WordDecoder:
    """Decodes frames of one code, each at its own setting: a weight, or k."""

    def __init__(self, code: Code, options: DecoderOptions, bare: bool = True) -> None:
        code.check_block_code("decoding frame by frame")
        self.code = code
        self.options = options.for_code(code)
        self.scheme = scheme_of(code)
        self._steers = self.options.decoder == "composition"
        self._whole = Decoder._of(code.parity_check, options) if isinstance(self.scheme, WeightScheme) else None
        self._cover = Cover(self.scheme, bare)
        circulants = None if self._whole else code.circulants or find_circulants(code.parity_check)
        self._block = circulants.size if circulants else 1
        # Spread LLRs stay in the cache until the decoder takes them. Without circulants it needs a frame in each lane.
        self.frames_at_once = max(_LLRS_AT_ONCE // code.n, 4 if self._block > 1 else 64)
        kept = {} if options.is_own else _KEPT.setdefault(code, {})
        self._subcodes, self._decoders = kept.setdefault(repr(replace(options, decoder=None)), ({}, {}))

    def compile(self, first_pass_only: bool = False) -> None:
        """Compile the kernels now, and not while frames wait. An error-free frame needs only the first pass."""
        setting = self.scheme.rising[-1]
        nothing = np.tile(self._cover.signs(setting) * np.float32(BELIEF_LIMIT), (int(first_pass_only), 1))
        self.plan(setting).run(nothing, self.code.h if self._whole else 1, 0)

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: ArrayLike = 0) -> Words:
        """The same as `decode`, since no frame depends on another."""
        return self.decode(llr, settings, soft)

    def flush(self, soft: bool = False) -> Words:
        """No words: none is ever held."""
        return self.decode(np.zeros((0, self.code.n), np.float32), self.scheme.settings[-1], soft)

    def decode(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, prior: np.ndarray | None = None) -> Words:
        """(frames, n) LLRs to (frames, h) words. A word that breaks its frame's profile has still `converged`.

        `prior` has LLRs for the words' free bits.
        """
        h, frames = self.code.h, as_floats(llr, "llr", self.code.n)
        settings = self.scheme.checked(settings, len(frames))
        if self._whole:
            job = self._run_whole(self._whole, frames, settings, h, h if soft else 0)
            return Words(job.bits, job.converged, job.iterations, job.ratios, settings)
        count = len(frames)
        ratios = np.full((count, h if soft else 0), math.exp(BELIEF_LIMIT), np.float32)
        words = Words(
            np.zeros((count, h), np.uint8), np.empty(count, bool), np.empty(count, np.int32), ratios, settings
        )
        step = self.frames_at_once
        for setting, chosen in by_setting(settings):
            for first in range(0, count if isinstance(chosen, slice) else len(chosen), step):
                piece = slice(first, first + step) if isinstance(chosen, slice) else chosen[first : first + step]
                self._decode_piece(frames[piece], setting, words, piece, None if prior is None else prior[piece])
        if self._steers and isinstance(self.scheme, ShapedScheme):
            for frame in np.flatnonzero(words.converged & ~self.scheme.has_composition(words.bits, settings)).tolist():
                self._take_runner_up(self.scheme, frames[frame], settings[frame : frame + 1], words, frame)
        return words

    def _take_runner_up(
        self, scheme: ShapedScheme, llr: np.ndarray, setting: np.ndarray, words: Words, frame: int
    ) -> None:
        """Replace a codeword of the wrong composition by the next likeliest one that has the right one."""
        (subcode, decoder), word = self._subcode(int(scheme.filled(setting)[0])), words.bits[frame].copy()
        for bits in runners_up(decoder, subcode.spread(llr[None], self._cover.signs(int(setting[0])))[0]):
            for to, taken, count in subcode.word_runs.tolist():
                word[to : to + count] = bits[taken : taken + count]
            if scheme.has_composition(word[None], setting)[0] and not bits[subcode.known].any():
                if words.ratios.shape[1]:
                    words.ratios[frame, word != words.bits[frame]] **= -1
                words.bits[frame] = word
                return

    def decode_columns(self, llr: np.ndarray, setting: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns that the decoder works on at one setting, and its decisions on all of them."""
        settings = np.full(len(llr), setting)
        if self._whole:
            columns = np.arange(self.code.h + self.code.n)
            return columns, self._run_whole(self._whole, llr, settings, len(columns), 0).bits
        columns = self._subcode(self.scheme.filled_at(setting))[0].columns
        return columns, self.plan(setting).run(llr, len(columns), 0).bits

    def converge_at_once(self, llr: np.ndarray, setting: int) -> np.ndarray:
        """Which frames satisfy every check, without the cost of their words."""
        return self.plan(setting).run(llr, 0, 0).converged

    def extrinsic_llrs(self, llr: np.ndarray, setting: int) -> tuple[np.ndarray, np.ndarray]:
        """What the checks say about each of a frame's n bits, beside its own LLR; and which frames have converged.

        Those frames' bits are certain. The code has a rate profile.
        """
        plan = self.plan(setting)
        assert plan.subcode is not None
        job, beliefs = plan.run(llr, 0, len(plan.subcode.columns)), np.empty_like(llr)
        for taken, to, count in plan.subcode.runs.tolist():
            beliefs[:, to : to + count] = job.ratios[:, plan.subcode.matched + taken :][:, :count]
        beliefs = np.log(beliefs) * plan.signs
        extrinsic = np.where(job.converged[:, None], np.copysign(np.float32(BELIEF_LIMIT), beliefs), beliefs - llr)
        return np.nan_to_num(extrinsic, posinf=0, neginf=0), job.converged

    def _run_whole(self, decoder: Decoder, llr: np.ndarray, weights: np.ndarray, hard: int, soft: int) -> Job:
        signs = None if self._cover.is_empty else self._cover.signs(1)
        priors = prior_llr(self.code.h, weights).astype(np.float32)
        return decoder._run(llr, priors, hard, soft, weights if self._steers else None, signs=signs)

    def plan(self, setting: int) -> Plan:
        """How the frames of a setting are decoded."""
        steers, fill, signs = self._steers, self.scheme.filling(setting), self._cover.signs(setting)
        if self._whole:
            prior = float(prior_llr(self.code.h, setting))
            return Plan(
                self._whole, None, None if self._cover.is_empty else signs, prior, setting if steers else None, 0.0
            )
        k = self.scheme.filled_at(setting)
        subcode, decoder = self._subcode(k)
        free_bits = k - fill.matched_bits
        needed_bits = LEAST_INFORMATION * free_bits
        if self.scheme.is_shaped:  # At their high rates, that is more than a frame holds.
            needed_bits = min(needed_bits, free_bits + (LEAST_INFORMATION - 1) * (self.code.n - free_bits))
        prior = float(prior_llr(subcode.matched, fill.weight)) if fill.matched else 0.0
        free_nats = math.log(2) * (needed_bits + len(subcode.known))
        return Plan(decoder, subcode, signs, prior, fill.weight if steers else None, free_nats)

    def _decode_piece(
        self, llr: np.ndarray, setting: int, words: Words, frames: slice | np.ndarray, prior: np.ndarray | None = None
    ) -> None:
        plan = self.plan(setting)
        subcode = plan.subcode
        assert subcode is not None
        soft = subcode.columns_wanted if words.ratios.shape[1] else 0
        job = plan.run(llr, subcode.columns_wanted, soft, prior)
        for to, taken, count in subcode.word_runs.tolist():
            words.bits[frames, to : to + count] = job.bits[:, taken : taken + count]
            if soft:
                words.ratios[frames, to : to + count] = job.ratios[:, taken : taken + count]
        if len(subcode.known):
            job.converged[job.bits[:, subcode.known].any(axis=1)] = False
        words.converged[frames] = job.converged
        words.iterations[frames] = job.iterations

    def _subcode(self, k: int) -> tuple[Subcode, Decoder]:
        """Values of k that reach into the same circulants share a decoder."""
        if (found := self._subcodes.get(k)) is None:
            if len(self._subcodes) * self.code.parity_check.shape[1] > _KEPT_COLUMNS:
                self._subcodes.clear()
                self._decoders.clear()
            subcode = Subcode.of(self.code, self.scheme.filling(k), self._block)
            key = subcode.columns[:: self._block].tobytes()
            decoder = self._decoders.get(key) or Decoder._of(subcode.matrix(self.code), self.options)
            self._decoders[key], self._subcodes[k] = decoder, (found := (subcode, decoder))
        return found
