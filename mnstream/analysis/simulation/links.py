"""Simulated links: message to error count in one call, on the same kernels as the blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from typing_extensions import override

from mnstream.analysis.simulation.counting import ChainCounts, Counts, count_errors
from mnstream.analysis.simulation.results import variant_of
from mnstream.channels.memoryless import AWGN, Channel
from mnstream.codes.code import Code
from mnstream.codes.gf2 import Solver
from mnstream.codes.roles import PUNCTURED, SENT, with_roles
from mnstream.codes.sparse import fingerprint
from mnstream.coding.biased import biased_words, check_unmatched, checked_share
from mnstream.coding.codec import Codec
from mnstream.coding.coder import Coder
from mnstream.coding.rates import binary_entropy
from mnstream.coding.symbol_codec import SymbolCodec
from mnstream.decoding.decoder import Decoder
from mnstream.decoding.options import DecoderOptions
from mnstream.errors import InputError, located
from mnstream.modulation.interface import Modulation, bits_of
from mnstream.modulation.uniform import uniform_modulation
from mnstream.support.arrays import as_numbers
from mnstream.support.randomness import random_bits

_SAMPLES_PER_BATCH = 1_280_000  # With fewer, the workers often wait for the GIL; with more, for memory.
_MOST_CHAIN_BITS = 1 << 27


class SimulatedLink:
    """Random messages through an encoder, a modulation, a channel and a decoder."""

    n: int
    k: int
    modulation: Modulation
    channel: Channel = AWGN
    weight: int | None = None
    ones: float | None = None
    chain = 1  # So many frames depend on one another.

    @property
    def true_rate(self) -> float:
        """All message bits over all sent symbols."""
        return self.k / self.modulation.symbols

    def count(self, level: float, seed: int, start: int, stop: int) -> Counts:
        """Frames `start` to `stop` of the run with this seed, at an Es/N0 or a probability."""
        batch = max(1, _SAMPLES_PER_BATCH // self.n // 64) * 64
        total = Counts()
        for first in range(start, stop, batch):
            indices = np.arange(first, min(first + batch, stop))
            message = self.messages(seed, indices)
            llr = self.channel.llrs(self.encode(message), self.modulation, level, seed, indices)
            total += count_errors(message, *self.decode(llr))
        return total

    def messages(self, seed: int, indices: np.ndarray) -> np.ndarray:
        """Those of the frames with these indices."""
        return random_bits(seed, indices, self.k)

    def encode(self, message: np.ndarray) -> np.ndarray:
        """Messages to the bits that are sent."""
        raise NotImplementedError

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Messages, ok flags and iterations."""
        raise NotImplementedError


class CodecLink(SimulatedLink):
    """A link through a `Codec`, with so many `bits` per symbol. `unsent` places of its frames are punctured."""

    def __init__(self, codec: Codec, bits: int = 1, unsent: Sequence[int] = ()) -> None:
        self.codec, code = codec, codec.code
        self.sent = np.delete(np.arange(self.codec.n), np.array(unsent, np.int64))
        self.n, self.k = len(self.sent), self.codec.k
        self.weight = None if code.profile else self.codec.weight
        if codec._scheme.shaped_qam(codec._setting) and len(unsent):
            raise InputError("shaped QAM needs all of a frame's bits; leave out --puncture")
        self.modulation = (
            uniform_modulation(self.n, bits) if len(unsent) else codec._scheme.modulation(codec._setting, bits)
        )

    @override
    def encode(self, message: np.ndarray) -> np.ndarray:
        bits = self.codec.encode(message)
        return bits if self.n == self.codec.n else bits.take(self.sent, axis=1)

    @override
    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.n < self.codec.n:
            llr, received = np.zeros((len(llr), self.codec.n), np.float32), llr
            llr[:, self.sent] = received
        out = self.codec.decode(llr)
        return out.bits, out.ok, out.iterations


class StreamLink(CodecLink):
    """A coupled code's stream. Its frames are the message positions, and its chains are independent trials."""

    def __init__(self, codec: Codec, bits: int = 1, unsent: Sequence[int] = ()) -> None:
        super().__init__(codec, bits, unsent)
        self._coupling = codec.code.chains
        if self._coupling.chain * codec.n > _MOST_CHAIN_BITS:
            raise InputError(
                f"a simulated chain is held in memory; give a --chain of at most {_MOST_CHAIN_BITS // codec.n}"
            )
        self.chain = self._coupling.chain

    @property
    @override
    def true_rate(self) -> float:
        return self.k / self.modulation.symbols * self._coupling.message_share(self.k)

    @override
    def count(self, level: float, seed: int, start: int, stop: int) -> Counts:
        total = Counts()
        for first in range(start - start % self.chain, stop, self.chain):
            # A position's result depends on the window after it, and on nothing later.
            end = min(first + self.chain, stop + self._coupling.window)
            message = random_bits(seed, np.arange(first, end), self.k)
            sent = self.encode(message)
            indices = self._coupling.positions(first, self.k) + np.arange(len(sent))
            decoded = self.decode(self.channel.llrs(sent, self.modulation, level, seed, indices))
            counted = slice(max(start - first, 0), stop - first)
            bits, ok, iterations = (part[counted] for part in decoded)
            counts = count_errors(message[counted], bits, ok, iterations)
            total += ChainCounts(**vars(counts), chains=int(first >= start))
        return total


class BiasedLink(SimulatedLink):
    """A biased source's bits are the encoder's input, and the decoder knows their share of ones."""

    def __init__(self, coder: Coder, ones: float, bits: int) -> None:
        check_unmatched(coder.code)
        self.coder, self.ones, self._entropy = coder, checked_share(ones), float(binary_entropy(ones))
        self.n, self.k = coder.code.n, coder.code.h
        self.modulation = uniform_modulation(self.n, bits)
        self._setting = max(round(ones * self.k), 1)
        plan = coder.word_decoder("a biased source").plan(self._setting)
        self._plan = plan._replace(prior=math.log((1 - ones) / ones))

    @property
    @override
    def true_rate(self) -> float:
        return self._entropy * self.k / self.modulation.symbols

    @override
    def messages(self, seed: int, indices: np.ndarray) -> np.ndarray:
        return biased_words(seed, indices, self.k, self.ones or 0)

    @override
    def encode(self, message: np.ndarray) -> np.ndarray:
        settings = np.full(len(message), self._setting)
        return self.coder.encoder().push(message, settings, np.zeros(len(message), bool)).bits

    @override
    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        job = self._plan.run(llr, self.k, 0)
        return job.bits, job.converged, job.iterations


class PlainLink(SimulatedLink):
    """An ordinary LDPC code of any rank, on its whole matrix. Punctured bits start as erasures.

    Stored counts of bare matrices depend on its choice of message columns, which is not that of `Codec`.
    """

    def __init__(self, matrix: csr_array, transmitted: np.ndarray, bits: int, options: DecoderOptions) -> None:
        self.solver, self.decoder = Solver(matrix), Decoder._of(matrix, options)
        self.transmitted = slice(None) if transmitted.all() else transmitted
        self.n, self.k = int(transmitted.sum()), len(self.solver.free)
        self.modulation = uniform_modulation(self.n, bits)
        if self.k == 0:
            raise InputError("the matrix has full column rank, so its only codeword is zero; are its checks columns?")

    @override
    def encode(self, message: np.ndarray) -> np.ndarray:
        return self.solver.complete(message)[:, self.transmitted]

    @override
    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        every = np.zeros((len(llr), self.solver.columns), np.float32)
        every[:, self.transmitted] = llr
        out = self.decoder.decode(every)
        return out.bits.take(self.solver.free, axis=1), out.converged, out.iterations


@dataclass(frozen=True)
class Rates:
    """The rates of a run, in any of four ways. The modulation is by default BPSK, or the best for `bits`."""

    rates: Sequence[float] = ()  # Message bits per sent bit.
    lengths: Sequence[float] = ()
    bits: Sequence[float] = ()  # Message bits per symbol.
    ones: Sequence[float] = ()  # Shares of ones in a source without a matcher.
    modulation: str | None = None

    @classmethod
    def of(
        cls,
        rates: ArrayLike | None,
        k: ArrayLike | None,
        bits: ArrayLike | None,
        modulation: str | None,
        ones: ArrayLike | None = None,
    ) -> "Rates":
        """From a caller's arguments."""
        given = {"rates": rates, "k": k, "bits": bits, "ones": ones}
        return cls(*([] if value is None else as_numbers(value, name) for name, value in given.items()), modulation)  # type: ignore[call-arg,arg-type]

    def __len__(self) -> int:
        return len(self.rates) + len(self.lengths) + len(self.bits) + len(self.ones)


def make_links(
    code: Code, wanted: Rates, punctured: Sequence[int], known: Sequence[int], options: DecoderOptions, bare: bool
) -> tuple[list[tuple[float, SimulatedLink]], dict[str, Any]]:
    """Each link with its rate in bits per symbol, and the `fingerprint` and `variant` that identify the code."""
    lengths: list[Any] = [int(k) if k.is_integer() else k for k in wanted.lengths]
    modulation = wanted.modulation or "bpsk"
    if wanted.ones:
        if len(wanted) > len(wanted.ones) or len(punctured) or len(known) or options.decoder == "composition":
            raise InputError("--ones stands for the rate, and takes the whole code with plain BP; leave the rest out")
        coder = Coder(code, bare=bare, **vars(options))
        biased = [BiasedLink(coder, ones, bits_of(modulation)) for ones in wanted.ones]
        return [(link.true_rate, link) for link in biased], {"fingerprint": code.fingerprint, "source": "biased"}
    if code.is_plain:
        if wanted.rates or wanted.bits or len(lengths) > 1:
            raise InputError(
                "an ordinary LDPC code has one rate; leave out --rate and --bits, and shorten it with one --k"
            )
        changed = code.plain(punctured, known)
        changed = changed.shortened(lengths[0]) if lengths else changed
        return _plain_link(changed, changed is code, bits_of(modulation), options)
    if not len(wanted):
        raise InputError("give the rates with --rate, --k or --bits, or --plain for an ordinary LDPC code")
    if len(known):
        raise InputError("a MacKay-Neal code is shortened by its rate; to shorten columns of its matrix, add --plain")
    with located(code.name):
        roles = with_roles(code.column_roles, punctured)
    unsent, bits = np.flatnonzero(roles[code.h :] == PUNCTURED).tolist(), bits_of(modulation)
    coder = Coder(code, bare=bare, **vars(options))
    scheme = coder.scheme
    chosen = [(rate * bits, int(scheme.with_modulation(scheme.for_rate(rate), bits)), bits) for rate in wanted.rates]
    codecs = [(rate, Codec._at(coder, setting), bits) for rate, setting, bits in chosen]
    for k in lengths:
        codecs.append(
            (k * bits / code.n, SymbolCodec(code, modulation=modulation, k=k, bare=bare, **vars(options))._codec, bits)
        )
    for rate in wanted.bits:
        setting, bits = scheme.for_bits(rate, wanted.modulation)
        codecs.append((rate, Codec._at(coder, setting), bits))
    kind = StreamLink if code.coupling else CodecLink
    links: list[tuple[float, SimulatedLink]] = []
    for rate, codec, bits in codecs:
        links.append((rate, kind(codec, bits, unsent)))
        _check_rate(code, links[-1][1])
    return links, {"fingerprint": code.fingerprint, "variant": variant_of(code, unsent)}


def _check_rate(code: Code, link: SimulatedLink) -> None:
    if link.k > link.n:
        raise InputError(
            f"{code.name}: {link.n} sent bits cannot carry k = {link.k}; send at least {link.k - link.n} more"
            " columns, or lower k"
        )


def _plain_link(
    code: Code, as_given: bool, bits: int, options: DecoderOptions
) -> tuple[list[tuple[float, SimulatedLink]], dict[str, Any]]:
    made_plain = "standard" in code.provenance or (code.base is not None and code.base.is_plain)
    is_bare = as_given and not made_plain and not code.coset and set(np.unique(code.column_roles)) <= {PUNCTURED, SENT}
    if not is_bare or options.decoder != "bp":
        link: SimulatedLink = CodecLink(Codec(code, **vars(options)), bits)
        _check_rate(code, link)
        return [(link.true_rate, link)], {"fingerprint": code.fingerprint, "variant": variant_of(code)}
    with located(code.name):
        link = PlainLink(code.parity_check, code.transmitted, bits, options)
    unsent = np.flatnonzero(~code.transmitted)
    pattern = f"-{fingerprint(code.parity_check[:, unsent])}" if len(unsent) else ""
    return [(link.true_rate, link)], {"fingerprint": code.fingerprint + pattern}
