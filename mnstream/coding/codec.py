"""A whole code at one rate: matcher and inner code together."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.coders import encode_stream, open_decoder
from mnstream.coding.coset import coset_bits
from mnstream.coding.message_decoder import MessageDecoder
from mnstream.coding.rate_profile import RateScheme, frame_columns
from mnstream.coding.schemes import scheme_of
from mnstream.coding.whitening import whitened
from mnstream.coding.word_decoder import DecoderName, WordDecoder
from mnstream.decoding.check_options import CheckOptions, CheckRule
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.errors import InputError, check_count
from mnstream.support.arrays import as_bits, as_floats, shaped_like
from mnstream.support.files import PathLike


@dataclass(frozen=True)
class CodecOutput:
    """What `Codec.decode` returns, with one entry or row for each frame."""

    bits: np.ndarray
    # Every check holds and the word is one that the matcher makes. A frame can be ok and still
    # wrong, so user data needs a checksum.
    ok: np.ndarray
    iterations: np.ndarray
    word_llr: np.ndarray | None = None  # A posteriori LLRs of the encoder's input, if asked for.
    extrinsic: np.ndarray | None = None  # For each sent bit, all that is known of it but its own LLR, if asked for.


class Codec:
    """Encodes k-bit messages into n-bit frames, and decodes them from LLRs.

    Give one of `rate`, `k`, or on a CCDM code `weight`, for which k = ⌊log2 C(h, weight)⌋.
    An ordinary code, or any code with `plain`, needs none of them, and `k` shortens it.

    `decoder` is "composition" by default, and "bp" on an ordinary code or with min-sum. It may also be a user's own,
    as `Decoder` takes it. `coset` overrides the code's own choice of adding a fixed sequence to the sent bits. The
    other options are those of `Decoder`.

    `whiten` adds a fixed sequence to each message. A CCDM code needs it for data that is not random: without it,
    a message that starts with many equal bits has a far higher error rate.

    On a coupled code, the rows of one call are the consecutive positions of a whole stream, and `encode`
    adds the tails. `window` and `chain` override the code's own. See `StreamDecoder` for a live stream.

    >>> codec = Codec("b12-1200", rate=0.3)
    >>> codec.weight, codec.k
    (88, 356)
    >>> sent = codec.encode(np.ones(codec.k, np.uint8))
    >>> out = codec.decode(4.0 - 8.0 * sent)
    >>> bool(out.ok), int(out.bits.sum())
    (True, 356)
    """

    def __init__(
        self,
        code: Code | PathLike,
        rate: float | None = None,
        weight: int | None = None,
        *,
        k: int | None = None,
        decoder: DecoderName | None = None,
        iterations: int = 100,
        schedule: Schedule = "layered",
        precision: Precision = "float32",
        coset: bool | None = None,
        plain: bool = False,
        window: int | None = None,
        chain: int | None = None,
        whiten: bool = False,
        check_rule: CheckRule = "sum-product",
        scale: float = 1.0,
        offset: float = 0.0,
        fixed_point: Sequence[int] | None = None,
        step: float = 0.5,
        osd: int | None = None,
    ) -> None:
        code = load_code(code, plain=plain).with_stream(window, chain)
        if code.is_plain and k is not None:
            code = code.shortened(k)
        self.code = code if coset in (None, code.coset) else replace(code, coset=bool(coset))
        self.code.check_encodable()
        checks = CheckOptions(check_rule, scale, offset, fixed_point, step, osd).given()
        self._decoder = open_decoder(self.code, decoder, iterations, schedule, precision, **checks)
        self._scheme = scheme_of(self.code)
        self.whiten = bool(whiten)
        self._setting = choose_setting(self._scheme, rate, weight, k)
        self._padding = 0 if k is None else self._scheme.k(self._setting) - int(k)

    @property
    def k(self) -> int:
        """Message bits in a frame."""
        return self._scheme.k(self._setting) - self._padding

    @property
    def n(self) -> int:
        """Sent bits in a frame."""
        return self.code.n

    @property
    def weight(self) -> int | None:
        """The matcher's weight, or None if no bits are matched."""
        return self._scheme.filling(self._setting).weight or None

    @property
    def rate(self) -> float:
        """k/n, which can lie a little below the nominal rate. A coupled code's tails take some more off."""
        return self.k / self.n

    @property
    def true_rate(self) -> float:
        """All message bits over all sent bits, in a long stream."""
        return self.rate * self.code.chains.message_share(self.k)

    @property
    def latency(self) -> int:
        """The sent bits that the decoder needs, from a frame's first, before it gives that frame's message."""
        return self.n * self.code.chains.window

    @property
    def sent_columns(self) -> np.ndarray:
        """The column of the code's matrix behind each bit of a frame, at this k."""
        return frame_columns(self.code, self._scheme.filling(self._setting))

    @property
    def coset_bits(self) -> np.ndarray:
        """What is added to a codeword's sent bits to make a frame. Without a coset it is zeros."""
        return coset_bits(self.n).copy() if self.code.coset else np.zeros(self.n, np.uint8)

    def encode(self, message: ArrayLike) -> np.ndarray:
        """(frames, k) bits to (frames, n) bits, or on a coupled code to (frames + tails, n)."""
        messages = self._whitened(as_bits(message, "message", self.k))
        if self._padding:
            messages = np.pad(messages, ((0, 0), (0, self._padding)))
        settings = np.full(len(messages), self._setting)
        sent = encode_stream(self.code, self._scheme.match(messages, settings), self._scheme.filled(settings))
        return shaped_like(message, sent) if len(sent) == len(messages) else sent

    def decode(
        self, llr: ArrayLike, *, soft: bool = False, prior: ArrayLike | None = None, extrinsic: bool = False
    ) -> CodecOutput:
        """(frames, n) LLRs to (frames, k) bits. A coupled code's tails give no rows.

        `prior` has LLRs of the message bits, for each frame or one row for all. Bits that go through the matcher take
        none. `extrinsic` asks for the sent bits' extrinsic LLRs, which costs a second decoding.
        """
        frames = as_floats(llr, "llr", self.n)
        word_llr = None
        word_prior = None if prior is None else self._word_prior(prior, len(frames))
        if not soft and prior is None and len(frames) and (direct := self._message_decoder):
            messages, ok, iterations = direct.decode(frames)
        else:
            settings = self.code.chains.settings(len(frames), self._setting)
            if word_prior is None:
                words = self._decoder.decode(frames, settings, soft)
            else:
                words = self._frame_decoder("a prior").decode(frames, settings, soft, word_prior)
            messages, valid = self._scheme.dematch(words.bits, np.full(len(words.bits), self._setting))
            ok, iterations = valid & words.converged, words.iterations
            word_llr = shaped_like(llr, np.log(words.ratios)) if soft else None
        if self._padding or not len(messages):
            ok &= ~messages[:, self.k :].any(axis=1)
            messages = np.ascontiguousarray(messages[:, : self.k]).reshape(len(ok), self.k)
        which = 0 if np.ndim(llr) == 1 else slice(None)
        of_sent = None
        if extrinsic:
            plan = self._frame_decoder("extrinsic output").plan(int(self._scheme.filled(np.array([self._setting]))[0]))
            of_sent = plan.extrinsic(frames, word_prior)[which]
        return CodecOutput(self._whitened(messages)[which], ok[which], iterations[which], word_llr, of_sent)

    def _frame_decoder(self, use: str) -> WordDecoder:
        self.code.check_block_code(use)
        return cast(WordDecoder, self._decoder)

    def _word_prior(self, prior: ArrayLike, frames: int) -> np.ndarray:
        """A message starts with the bits that stand in the word as they are."""
        given = as_floats(prior, "prior", self.k)
        if len(given) not in (1, frames):
            raise InputError(f"there are {len(given)} priors for {frames} frames; give one for each, or one for all")
        groups = () if self._scheme.shaped_qam(self._setting) else self._scheme.filling(self._setting).free
        free = [place for group in groups for place in range(group.first, group.first + group.size)][: self.k]
        if given[:, len(free) :].any():
            raise InputError(
                f"{self.code.name}: the message bits from {len(free)} on go through the matcher, so no column"
                " stands for"
                " one; give them a prior of 0, or use an ordinary code"
            )
        signs = 1 - 2 * self._whitened(np.zeros((1, self.k), np.uint8)).astype(np.float32)
        word_prior = np.zeros((frames, self.code.h), np.float32)
        word_prior[:, free] = (given * signs)[:, : len(free)]
        return word_prior

    @cached_property
    def _message_decoder(self) -> MessageDecoder | None:
        """It serves neither a coupled code nor shaped QAM, whose own matcher takes the time."""
        is_direct = isinstance(self._decoder, WordDecoder) and self._scheme.shaped_qam(self._setting) is None
        return MessageDecoder(cast(WordDecoder, self._decoder), self._setting) if is_direct else None

    def _at(self, setting: int) -> "Codec":
        """The same codec, with the same decoder, at another of its scheme's settings."""
        other = copy.copy(self)
        vars(other).pop("_message_decoder", None)
        other._setting, other._padding = int(self._scheme.checked(setting, 1)[0]), 0
        return other

    def _whitened(self, messages: np.ndarray) -> np.ndarray:
        return whitened(messages) if self.whiten else messages

    def __repr__(self) -> str:
        setting = f"k={self.k}" if self._padding else f"{self._scheme.tag}={self._setting}"
        return f"Codec({self.code.name!r}, {setting})"


def choose_setting(scheme: RateScheme, rate: float | None, weight: int | None, k: int | None) -> int:
    """The setting from whichever of the three is given."""
    given = sum(value is not None for value in (rate, weight, k))
    if scheme.code.is_plain and not given:
        return scheme.code.h
    if given != 1:
        raise InputError("give either a rate or a weight, or else k")
    if rate is not None:
        return scheme.for_rate(rate)
    if k is not None:
        return scheme.for_k(k)
    if scheme.tag != "weight":
        raise InputError(f"{scheme.code.name} has no single weight; give a rate, or k")
    return check_count("weight", weight, 1, scheme.code.h - 1)
