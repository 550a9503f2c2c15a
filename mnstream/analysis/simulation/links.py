"""Simulated links: message to error count in one call, on the same kernels as the blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from typing_extensions import override

from mnstream.analysis.simulation.counting import ChainCounts, Counts, count_errors
from mnstream.analysis.simulation.results import variant_of
from mnstream.channels.awgn import awgn
from mnstream.codes.code import Code
from mnstream.codes.gf2 import Solver
from mnstream.codes.roles import PUNCTURED, SENT, with_roles
from mnstream.codes.sparse import fingerprint
from mnstream.coding.codec import Codec
from mnstream.coding.word_stream import coupling_of
from mnstream.decoding.decoder import Decoder
from mnstream.errors import InputError, located
from mnstream.modulation.bpsk import modulate
from mnstream.support.randomness import random_bits

_SAMPLES_PER_BATCH = 300_000
_MOST_CHAIN_BITS = 1 << 27


class SimulatedLink:
    """Random messages through an encoder, BPSK, noise and a decoder."""

    n: int
    k: int
    weight: int | None = None
    chain = 1  # So many frames depend on one another.

    @property
    def true_rate(self) -> float:
        """All message bits over all sent bits."""
        return self.k / self.n

    def count(self, esn0_db: float, seed: int, start: int, stop: int) -> Counts:
        """Frames `start` to `stop` of the run with this seed."""
        batch = max(1, _SAMPLES_PER_BATCH // self.n // 64) * 64
        total = Counts()
        for first in range(start, stop, batch):
            indices = np.arange(first, min(first + batch, stop))
            message = random_bits(seed, indices, self.k)
            llr = awgn(modulate(self.encode(message)), esn0_db, seed, indices=indices, llr=True)
            total += count_errors(message, *self.decode(llr))
        return total

    def encode(self, message: np.ndarray) -> np.ndarray:
        """Messages to the bits that are sent."""
        raise NotImplementedError

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Messages, ok flags and iterations."""
        raise NotImplementedError


class CodecLink(SimulatedLink):
    """A link through a `Codec`, made from its arguments. `unsent` places of its frames are punctured."""

    def __init__(self, code: Code, rate: float | None = None, unsent: Sequence[int] = (), **options: Any) -> None:
        self.codec = Codec(code, rate, **options)
        self.sent = np.delete(np.arange(self.codec.n), np.array(unsent, np.int64))
        self.n, self.k = len(self.sent), self.codec.k
        self.weight = None if code.profile else self.codec.weight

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

    def __init__(self, code: Code, rate: float | None = None, unsent: Sequence[int] = (), **options: Any) -> None:
        super().__init__(code, rate, unsent, **options)
        self._coupling = coupling_of(code)
        self.chain = self._coupling.chain

    @property
    @override
    def true_rate(self) -> float:
        return self.k / self.n * self._coupling.message_share(self.k)

    @override
    def count(self, esn0_db: float, seed: int, start: int, stop: int) -> Counts:
        total = Counts()
        for first in range(start - start % self.chain, stop, self.chain):
            # A position's result depends on the window after it, and on nothing later.
            end = min(first + self.chain, stop + self._coupling.window)
            message = random_bits(seed, np.arange(first, end), self.k)
            sent = self.encode(message)
            indices = self._coupling.positions(first, self.k) + np.arange(len(sent))
            decoded = self.decode(awgn(modulate(sent), esn0_db, seed, indices=indices, llr=True))
            counted = slice(max(start - first, 0), stop - first)
            counts = count_errors(message[counted], *(part[counted] for part in decoded))
            total += ChainCounts(**vars(counts), chains=int(first >= start))
        return total


class PlainLink(SimulatedLink):
    """An ordinary LDPC code of any rank, on its whole matrix. Punctured bits start as erasures.

    Stored counts of bare matrices depend on its choice of message columns, which is not that of `Codec`.
    """

    def __init__(self, matrix: csr_array, transmitted: np.ndarray, **decoding: Any) -> None:
        self.solver, self.decoder = Solver(matrix), Decoder(matrix, **decoding)
        self.transmitted = slice(None) if transmitted.all() else transmitted
        self.n, self.k = int(transmitted.sum()), len(self.solver.free)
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


def make_links(
    code: Code,
    rates: list[float],
    lengths: list[float],
    punctured: Sequence[int],
    known: Sequence[int],
    options: dict[str, Any],
) -> tuple[list[tuple[float, SimulatedLink]], dict[str, Any]]:
    """Each rate with its link, and the `fingerprint` and `variant` that identify the code in results."""
    whole_lengths = [int(k) if k.is_integer() else k for k in lengths]
    if code.is_plain:
        if rates or len(lengths) > 1:
            raise InputError("an ordinary LDPC code has one rate; leave out --rate, and shorten it with one --k")
        changed = code.plain(punctured, known)
        changed = changed.shortened(whole_lengths[0]) if lengths else changed  # type: ignore[arg-type]
        return _plain_link(changed, changed is code, options)
    if not rates and not lengths:
        raise InputError("give the rates with --rate or --k, or --plain for an ordinary LDPC code")
    if len(known):
        raise InputError("a MacKay-Neal code is shortened by its rate; to shorten columns of its matrix, add --plain")
    with located(code.name):
        roles = with_roles(code.column_roles, punctured)
    unsent = np.flatnonzero(roles[code.h :] == PUNCTURED).tolist()
    kind = StreamLink if code.coupling else CodecLink
    if code.coupling and code.coupling.chain * code.n > _MOST_CHAIN_BITS:
        raise InputError(f"a simulated chain is held in memory; give a --chain of at most {_MOST_CHAIN_BITS // code.n}")
    links = [(rate, kind(code, rate, unsent, **options)) for rate in rates]
    links += [(k / code.n, kind(code, None, unsent, k=k, **options)) for k in whole_lengths]
    for _, link in links if unsent else ():
        _check_rate(code, link)
    return list(links), {"fingerprint": code.fingerprint, "variant": variant_of(code, unsent)}


def _check_rate(code: Code, link: SimulatedLink) -> None:
    if link.k > link.n:
        raise InputError(
            f"{code.name}: {link.n} sent bits cannot carry k = {link.k}; send at least {link.k - link.n} more"
            " columns, or lower k"
        )


def _plain_link(
    code: Code, as_given: bool, options: dict[str, Any]
) -> tuple[list[tuple[float, SimulatedLink]], dict[str, Any]]:
    made_plain = "standard" in code.provenance or (code.base is not None and code.base.is_plain)
    is_bare = as_given and not made_plain and not code.coset and set(np.unique(code.column_roles)) <= {PUNCTURED, SENT}
    if not is_bare or options["decoder"] != "bp":
        link: SimulatedLink = CodecLink(code, **options)
        _check_rate(code, link)
        return [(link.k / link.n, link)], {"fingerprint": code.fingerprint, "variant": variant_of(code)}
    with located(code.name):
        link = PlainLink(
            code.parity_check, code.transmitted, **{key: options[key] for key in options.keys() - {"decoder"}}
        )
    unsent = np.flatnonzero(~code.transmitted)
    pattern = f"-{fingerprint(code.parity_check[:, unsent])}" if len(unsent) else ""
    return [(link.k / link.n, link)], {"fingerprint": code.fingerprint + pattern}
