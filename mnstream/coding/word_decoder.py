"""Decoding the encoder's input from channel LLRs, with the priors that each frame's rate gives."""

import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.circulants import find_circulants
from mnstream.codes.code import Code
from mnstream.coding.coset import coset_bits
from mnstream.coding.rate_profile import WeightScheme, by_setting
from mnstream.coding.schemes import scheme_of
from mnstream.coding.subcode import Subcode
from mnstream.decoding.check_rule import BELIEF_LIMIT
from mnstream.decoding.decoder import MAX_ITERATIONS, Decoder, Precision, Schedule
from mnstream.decoding.job import Job
from mnstream.decoding.steering import LEAST_INFORMATION
from mnstream.errors import check_choice, check_count
from mnstream.shaping.weights import prior_llr
from mnstream.support.arrays import as_floats

DecoderName = Literal["bp", "composition"]
DEFAULT_DECODER: DecoderName = "composition"
# Spread LLRs stay in the second-level cache until the decoder takes them.
_LLRS_AT_ONCE = 1 << 17
_KEPT_COLUMNS = 1 << 22  # Bounds the memory of the subcodes kept for later frames.


class Words(NamedTuple):
    """What `WordDecoder.decode` returns."""

    bits: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    ratios: np.ndarray  # A posteriori likelihood ratios; without columns unless asked for.


def default_decoder(code: Code) -> DecoderName:
    """Plain BP for an ordinary code, so that its curves compare with published ones. A window has nothing else."""
    return "bp" if code.is_plain or code.coupling else DEFAULT_DECODER


def check_decoding(
    code: Code, name: DecoderName | None, iterations: int, schedule: Schedule, precision: Precision
) -> None:
    """Refuse bad options. A window decoder takes any mode and precision, and runs plain BP in float32."""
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
        circulants = None if self._whole else code.circulants or find_circulants(code.parity_check)
        self._block = circulants.size if circulants else 1
        self._subcodes: dict[int, tuple[Subcode, Decoder]] = {}
        self._decoders: dict[bytes, Decoder] = {}

    def compile(self) -> None:
        """Compile the kernels now, and not while frames wait."""
        nothing = np.zeros((0, self.code.n), np.float32)
        if self._whole:
            self.decode(nothing, 1)
            return
        k = self.scheme.settings[-1]
        self._decode_piece(nothing, k, self.decode(nothing, k), slice(0))

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: int = 0) -> Words:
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
        step = max(_LLRS_AT_ONCE // self.code.n, 32)
        for k, chosen in by_setting(self.scheme.filled(settings)):
            for first in range(0, count if isinstance(chosen, slice) else len(chosen), step):
                piece = slice(first, first + step) if isinstance(chosen, slice) else chosen[first : first + step]
                self._decode_piece(frames[piece], k, words, piece)
        return words

    def decode_columns(self, llr: np.ndarray, setting: int) -> tuple[np.ndarray, np.ndarray]:
        """The columns that the decoder works on at one setting, and its decisions on all of them."""
        settings = np.full(len(llr), setting)
        if self._whole:
            columns = np.arange(self.code.h + self.code.n)
            return columns, self._run_whole(self._whole, llr, settings, len(columns), 0).bits
        k = int(self.scheme.filled(np.array([setting]))[0])
        columns = self._subcode(k)[0].columns
        return columns, self._run_subcode(llr, k, len(columns), 0).bits

    def _run_whole(self, decoder: Decoder, llr: np.ndarray, weights: np.ndarray, hard: int, soft: int) -> Job:
        llr = llr * (1 - 2 * coset_bits(self.code.n).astype(np.float32)) if self.code.coset else llr
        priors = prior_llr(self.code.h, weights).astype(np.float32)
        return decoder._run(llr, priors, hard, soft, weights if self.name == "composition" else None)

    def _run_subcode(self, llr: np.ndarray, k: int, hard: int, soft: int) -> Job:
        (subcode, decoder), fill = self._subcode(k), self.scheme.filling(k)
        priors = np.full(len(llr), prior_llr(subcode.matched, fill.weight) if fill.matched else 0, np.float32)
        weights = np.full(len(llr), fill.weight) if self.name == "composition" else None
        free_bits = k - fill.matched_bits
        needed_bits = LEAST_INFORMATION * free_bits
        if self.code.profile and self.code.profile.shapings:  # At their high rates, that is more than a frame holds.
            needed_bits = min(needed_bits, free_bits + (LEAST_INFORMATION - 1) * (self.code.n - free_bits))
        free_nats = math.log(2) * (needed_bits + len(subcode.known))
        return decoder._run(subcode.spread(llr), priors, hard, soft, weights, free_nats)

    def _decode_piece(self, llr: np.ndarray, k: int, words: Words, frames: slice | np.ndarray) -> None:
        subcode = self._subcode(k)[0]
        soft = subcode.columns_wanted if words.ratios.shape[1] else 0
        job = self._run_subcode(llr, k, subcode.columns_wanted, soft)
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
