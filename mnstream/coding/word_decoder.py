"""Decoding the encoder's input from channel LLRs, with the priors that each frame's rate gives."""

import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.circulants import find_circulants
from mnstream.codes.code import Code
from mnstream.coding.coset import coset_bits
from mnstream.coding.rate_profile import WeightScheme, by_setting
from mnstream.coding.runners_up import runners_up
from mnstream.coding.schemes import scheme_of
from mnstream.coding.shaped import ShapedScheme
from mnstream.coding.subcode import Subcode
from mnstream.decoding.check_rule import BELIEF_LIMIT
from mnstream.decoding.decoder import MAX_ITERATIONS, Decoder, Precision, Schedule
from mnstream.decoding.job import Job
from mnstream.decoding.steering import LEAST_INFORMATION
from mnstream.errors import check_choice, check_count
from mnstream.shaping.weights import prior_llr
from mnstream.support.arrays import as_floats, repeated

DecoderName = Literal["bp", "composition"]
DEFAULT_DECODER: DecoderName = "composition"
# Spread LLRs stay in the second-level cache until the decoder takes them.
LLRS_AT_ONCE = 1 << 17
_KEPT_COLUMNS = 1 << 22  # Bounds the memory of the subcodes kept for later frames.


class Words(NamedTuple):
    """What `WordDecoder.decode` returns."""

    bits: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    ratios: np.ndarray  # A posteriori likelihood ratios; without columns unless asked for.


class Plan(NamedTuple):
    """How the frames of one setting go through a decoder."""

    decoder: Decoder
    subcode: Subcode | None
    signs: np.ndarray | None  # Of the coset, where no subcode applies them.
    prior: float
    weight: int | None  # To steer by.
    free_nats: float

    def run(self, llr: np.ndarray, hard: int, soft: int) -> Job:
        """Decode (frames, n) LLRs, and keep so many of the decoder's leading columns as bits and as ratios."""
        if self.subcode:
            llr = self.subcode.spread(llr)
        elif self.signs is not None:
            llr = llr * self.signs
        weights = None if self.weight is None else repeated(self.weight, len(llr), np.int64)
        return self.decoder._run(llr, repeated(self.prior, len(llr), np.float32), hard, soft, weights, self.free_nats)


def default_decoder(code: Code) -> DecoderName:
    """Plain BP for an ordinary code, so that its curves compare with published ones. A window has nothing else."""
    return "bp" if code.is_plain or code.coupling else DEFAULT_DECODER


def check_decoding(
    code: Code, name: DecoderName | None, iterations: int, schedule: Schedule, precision: Precision
) -> None:
    """Refuse bad options. A window decoder takes either name, and runs plain BP."""
    check_choice("decoder", default_decoder(code) if name is None else name, get_args(DecoderName))
    check_choice("schedule", schedule, get_args(Schedule))
    check_choice("precision", precision, get_args(Precision))
    check_count("iterations", iterations, 1, MAX_ITERATIONS)
    if schedule == "flooding":
        code.check_block_code("the flooding schedule")


class WordDecoder:
    """Decodes frames of one code, each at its own setting: a weight, or k."""

    def __init__(
        self,
        code: Code,
        name: DecoderName | None,
        iterations: int,
        schedule: Schedule,
        precision: Precision = "float32",
    ) -> None:
        self.code, self.name, self.scheme = code, default_decoder(code) if name is None else name, scheme_of(code)
        code.check_block_code("decoding frame by frame")
        check_decoding(code, name, iterations, schedule, precision)
        self._options: dict[str, Any] = {"iterations": iterations, "schedule": schedule, "precision": precision}
        self._whole = Decoder(code.parity_check, **self._options) if isinstance(self.scheme, WeightScheme) else None
        self._signs = 1 - 2 * coset_bits(code.n).astype(np.float32) if code.coset else None
        circulants = None if self._whole else code.circulants or find_circulants(code.parity_check)
        self._block = circulants.size if circulants else 1
        self._subcodes: dict[int, tuple[Subcode, Decoder]] = {}
        self._decoders: dict[bytes, Decoder] = {}

    def compile(self, first_pass_only: bool = False) -> None:
        """Compile the kernels now, and not while frames wait. An error-free frame needs only the first pass."""
        zeros = np.ones(self.code.n, np.float32) if self._signs is None else self._signs
        nothing = np.tile(zeros * np.float32(BELIEF_LIMIT), (int(first_pass_only), 1))
        if self._whole:
            self.decode(nothing, 1)
            return
        k = self.scheme.settings[-1]
        self._decode_piece(nothing, k, self.decode(nothing, k), slice(len(nothing)))

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: ArrayLike = 0) -> Words:
        """The same as `decode`, since no frame depends on another."""
        return self.decode(llr, settings, soft)

    def flush(self, soft: bool = False) -> Words:
        """No words: none is ever held."""
        return self.decode(np.zeros((0, self.code.n), np.float32), self.scheme.settings[-1], soft)

    def decode(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False) -> Words:
        """(frames, n) LLRs to (frames, h) words. A word that breaks its frame's profile has still `converged`."""
        h, frames = self.code.h, as_floats(llr, "llr", self.code.n)
        settings = self.scheme.checked(settings, len(frames))
        if self._whole:
            job = self._run_whole(self._whole, frames, settings, h, h if soft else 0)
            return Words(job.bits, job.converged, job.iterations, job.ratios)
        count = len(frames)
        ratios = np.full((count, h if soft else 0), math.exp(BELIEF_LIMIT), np.float32)
        words = Words(np.zeros((count, h), np.uint8), np.empty(count, bool), np.empty(count, np.int32), ratios)
        step = max(LLRS_AT_ONCE // self.code.n, 32)
        for k, chosen in by_setting(self.scheme.filled(settings)):
            for first in range(0, count if isinstance(chosen, slice) else len(chosen), step):
                piece = slice(first, first + step) if isinstance(chosen, slice) else chosen[first : first + step]
                self._decode_piece(frames[piece], k, words, piece)
        if self.name == "composition" and isinstance(self.scheme, ShapedScheme):
            for frame in np.flatnonzero(words.converged & ~self.scheme.has_composition(words.bits, settings)).tolist():
                self._take_runner_up(self.scheme, frames[frame], settings[frame : frame + 1], words, frame)
        return words

    def _take_runner_up(
        self, scheme: ShapedScheme, llr: np.ndarray, setting: np.ndarray, words: Words, frame: int
    ) -> None:
        """Replace a codeword of the wrong composition by the next likeliest one that has the right one."""
        (subcode, decoder), word = self._subcode(int(scheme.filled(setting)[0])), words.bits[frame].copy()
        for bits in runners_up(decoder, subcode.spread(llr[None])[0]):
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
        k = int(self.scheme.filled(np.array([setting]))[0])
        columns = self._subcode(k)[0].columns
        return columns, self.plan(k).run(llr, len(columns), 0).bits

    def converge_at_once(self, llr: np.ndarray, setting: int) -> np.ndarray:
        """Which frames satisfy every check, without the cost of their words."""
        return self.plan(int(self.scheme.filled(np.array([setting]))[0])).run(llr, 0, 0).converged

    def extrinsic_llrs(self, llr: np.ndarray, setting: int) -> tuple[np.ndarray, np.ndarray]:
        """What the checks say about each of a frame's n bits, beside its own LLR; and which frames have converged.

        Those frames' bits are certain. The code has a rate profile.
        """
        plan = self.plan(int(self.scheme.filled(np.array([setting]))[0]))
        assert plan.subcode is not None
        job, beliefs = plan.run(llr, 0, len(plan.subcode.columns)), np.empty_like(llr)
        for taken, to, count in plan.subcode.runs.tolist():
            beliefs[:, to : to + count] = job.ratios[:, plan.subcode.matched + taken :][:, :count]
        beliefs = np.log(beliefs) * plan.subcode.signs
        extrinsic = np.where(job.converged[:, None], np.copysign(np.float32(BELIEF_LIMIT), beliefs), beliefs - llr)
        return np.nan_to_num(extrinsic, posinf=0, neginf=0), job.converged

    def _run_whole(self, decoder: Decoder, llr: np.ndarray, weights: np.ndarray, hard: int, soft: int) -> Job:
        llr = llr if self._signs is None else llr * self._signs
        priors = prior_llr(self.code.h, weights).astype(np.float32)
        return decoder._run(llr, priors, hard, soft, weights if self.name == "composition" else None)

    def plan(self, setting: int) -> Plan:
        """For a weight, or a k as BPSK fills it."""
        steers, fill = self.name == "composition", self.scheme.filling(setting)
        if self._whole:
            return Plan(
                self._whole, None, self._signs, float(prior_llr(self.code.h, setting)), setting if steers else None, 0.0
            )
        subcode, decoder = self._subcode(setting)
        free_bits = setting - fill.matched_bits
        needed_bits = LEAST_INFORMATION * free_bits
        if self.code.profile and self.code.profile.shapings:  # At their high rates, that is more than a frame holds.
            needed_bits = min(needed_bits, free_bits + (LEAST_INFORMATION - 1) * (self.code.n - free_bits))
        prior = float(prior_llr(subcode.matched, fill.weight)) if fill.matched else 0.0
        free_nats = math.log(2) * (needed_bits + len(subcode.known))
        return Plan(decoder, subcode, None, prior, fill.weight if steers else None, free_nats)

    def _decode_piece(self, llr: np.ndarray, k: int, words: Words, frames: slice | np.ndarray) -> None:
        subcode = self._subcode(k)[0]
        soft = subcode.columns_wanted if words.ratios.shape[1] else 0
        job = self.plan(k).run(llr, subcode.columns_wanted, soft)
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
                self._subcodes, self._decoders = {}, {}
            subcode = Subcode.of(self.code, self.scheme.filling(k), self._block)
            key = subcode.columns[:: self._block].tobytes()
            decoder = self._decoders.get(key) or Decoder(subcode.matrix(self.code), **self._options)
            self._decoders[key], self._subcodes[k] = decoder, (found := (subcode, decoder))
        return found
