"""The average input-output weight enumerator of a protograph ensemble, at a finite length.

Each edge is lifted by a random permutation of size Q. With d_v ones in column v, the mean number of codewords is

    A(d) = Π_v C(Q, d_v) · Π_c P_c(d)

where P_c is the chance that the randomly permuted columns of check c add up to zero (Abu-Surra, Divsalar and
Ryan, 2011; for MacKay-Neal codes, arXiv:2510.14856). The columns are split into two halves. A check holds if
both halves give the same sum, so its P_c for all pairs of halves is one product of matrices.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mnstream.analysis.theory.growth_rate import enumerable
from mnstream.analysis.theory.pairwise import log_binomial, pairwise_errors
from mnstream.codes.catalog import load_base
from mnstream.codes.code import Code
from mnstream.codes.protograph import Protograph
from mnstream.coding.rates import ones_fraction
from mnstream.errors import InputError, check_count
from mnstream.modulation.bpsk import noise_variance
from mnstream.support.arrays import ceil_div
from mnstream.support.files import PathLike

_MOST_LENGTH = 10**9
_MOST_WEIGHT = 600
# With at most this many words, float64 neither overflows nor loses a count above 1e-100.
_MOST_LOG_WORDS = 200 * math.log(10)
_USUAL_WORK, _MOST_WORK = 3e10, 6e11  # In multiplications: a few seconds, and about a minute.
_WORK_PER_PRODUCT = 30
_MOST_STORED, _AT_ONCE = 1 << 25, 1 << 20  # Numbers.


@dataclass(frozen=True)
class Enumerator:
    """`counts[a, b]` is the mean number of codewords with a punctured ones and b sent ones.

    It holds the words with a + b up to `max_weight`, which may be all of them.
    """

    base: Protograph
    n: int
    h: int  # Punctured bits.
    counts: np.ndarray
    max_weight: int

    @property
    def complete(self) -> bool:
        """Whether no word is left out."""
        return self.max_weight == self.n + self.h

    def union_bound(self, rate: float | None, esn0_db: ArrayLike) -> np.ndarray:
        """The paper's bound on the ensemble's mean FER, at each Es/N0. An ordinary code takes None for the rate.

        Unless the enumerator is `complete`, this is the light words' share, which is the error floor.
        """
        variance = np.atleast_1d(noise_variance(esn0_db))[:, None]
        sent = np.arange(self.counts.shape[1])
        if self.base.is_plain:
            others = self.counts.copy()
            others[0, 0] = 0
            return np.asarray(ndtr(-np.sqrt(sent / variance)) @ others.sum(axis=0))
        if rate is None:
            raise InputError("the bound of a MacKay-Neal ensemble needs a rate")
        weight = round(ones_fraction(rate, self.h / self.n, "this base matrix") * self.h)
        if not 0 < weight < self.h:
            raise InputError(f"at rate {rate:g} the matcher's {self.h} bits hold no ones; give a greater length")
        shares = (
            pairwise_errors(self.h, weight, ones, sent, variance) @ self.counts[ones]
            for ones in range(1, len(self.counts))
        )
        return np.asarray(sum(shares))


def weight_enumerator(base: Protograph | Code | PathLike, length: int, max_weight: int | None = None) -> Enumerator:
    """For `length` sent bits. By default it goes up to the weight that a few seconds reach.

    >>> enumerator = weight_enumerator(Protograph([[1, 1]], 1), 4)  # Each input bit is sent as it is.
    >>> enumerator.counts.diagonal().round(9).tolist()
    [1.0, 4.0, 6.0, 4.0, 1.0]
    """
    base = load_base(base)
    matrix, punctured = enumerable(base)
    size, rest = divmod(check_count("the length", length, base.transmitted, _MOST_LENGTH), base.transmitted)
    if rest:
        raise InputError(f"the length {length} is no multiple of {base.transmitted} sent columns; try {length - rest}")
    if max_weight is None:
        max_weight = _reachable_weight(matrix, size, _USUAL_WORK)
    elif (max_weight := min(check_count("max_weight", max_weight, 1, 1 << 62), size * matrix.shape[1])) > (
        most := _reachable_weight(matrix, size, _MOST_WORK)
    ):
        raise InputError(f"weight {max_weight} is too much for this base matrix and length; give at most {most}")
    counts = _count(matrix, punctured, size, max_weight)
    return Enumerator(base, length, punctured * size, counts, max_weight)


def _largest_sum(matrix: np.ndarray, size: int, weight: int) -> int:
    """A partial sum that is to cancel holds at most half of the ones that reach its check."""
    return min(size, weight * int(matrix.max()) // 2)


def _reachable_weight(matrix: np.ndarray, size: int, work: float) -> int:
    rows, columns = matrix.shape

    def is_too_much(weight: int) -> bool:
        def vectors(count: int) -> int:
            return min(math.comb(weight + count, count), (size + 1) ** count)

        sums, half = _largest_sum(matrix, size, weight) + 1, vectors(ceil_div(columns, 2))
        needed = rows * (vectors(columns) * (sums + _WORK_PER_PRODUCT) + half * sums**2 * int(matrix.max()))
        needed += columns * min(weight, size) * sums**2 * 20 * _WORK_PER_PRODUCT
        log_words = log_binomial(columns * size, min(weight, columns * size // 2))
        return needed > work or rows * half * sums > _MOST_STORED or bool(log_words > _MOST_LOG_WORDS)

    return max(bisect_right(range(1, min(columns * size, _MOST_WEIGHT) + 1), False, key=is_too_much), 1)


def _adding(size: int, ones: int, largest: int) -> np.ndarray:
    """[w, w′]: the chance that a word of weight w gets weight w′, when a random one with so many `ones` is added."""
    before, after = np.ogrid[: largest + 1, : largest + 1]
    shared, odd = np.divmod(before + ones - after, 2)
    ways = log_binomial(before, shared) + log_binomial(size - before, ones - shared)
    return np.asarray(np.exp(ways - log_binomial(size, ones)) * (1 - odd))


class _Half(NamedTuple):
    """Each choice of weights for some of the columns, by rising total."""

    weights: np.ndarray  # (choices, 2): the punctured and the sent ones.
    words: np.ndarray  # How many words have these weights.
    sums: np.ndarray  # (checks, choices, weight): the distribution of the weight of what they add at each check.


def _half(matrix: np.ndarray, columns: range, punctured: int, size: int, max_weight: int) -> _Half:
    largest = _largest_sum(matrix, size, max_weight)
    half = _Half(np.zeros((1, 2), np.int64), np.ones(1), np.tile(np.eye(1, largest + 1), (len(matrix), 1, 1)))
    for column in columns:
        parts = []
        for ones in range(min(size, max_weight) + 1):
            fits, adding = half.weights.sum(axis=1) + ones <= max_weight, _adding(size, ones, largest)
            sums = half.sums[:, fits]
            for check in np.repeat(np.arange(len(matrix)), matrix[:, column]):
                sums[check] = sums[check] @ adding
            added = (ones, 0) if column < punctured else (0, ones)
            parts.append(_Half(half.weights[fits] + added, half.words[fits] * float(math.comb(size, ones)), sums))
        weights, words, sums_of_parts = zip(*parts, strict=True)
        half = _Half(np.concatenate(weights), np.concatenate(words), np.concatenate(sums_of_parts, axis=1))
    order = np.lexsort((half.weights[:, 0], half.weights.sum(axis=1)))
    return _Half(half.weights[order], half.words[order], half.sums[:, order])


def _count(matrix: np.ndarray, punctured: int, size: int, max_weight: int) -> np.ndarray:
    columns = matrix.shape[1]
    left, right = (
        _half(matrix, part, punctured, size, max_weight) for part in (range(columns // 2), range(columns // 2, columns))
    )
    # Two sums of one weight are equal by chance.
    right.sums[:] *= np.exp(-log_binomial(size, np.arange(right.sums.shape[2])))
    left_starts, right_starts = (
        np.flatnonzero(np.diff(half.weights, axis=0, prepend=-1).any(axis=1)) for half in (left, right)
    )
    counts, right_totals = np.zeros((max_weight + 1, max_weight + 1)), right.weights.sum(axis=1)
    for first, stop in zip(left_starts, [*left_starts[1:], len(left.words)], strict=True):
        fitting = int(np.searchsorted(right_totals, max_weight - left.weights[first].sum(), "right"))
        by_choice, step = np.zeros(fitting), max(_AT_ONCE // fitting, 1)
        for start in range(first, stop, step):
            some = slice(start, min(start + step, stop))
            chances = left.sums[0, some] @ right.sums[0, :fitting].T
            for check in range(1, len(matrix)):
                chances *= left.sums[check, some] @ right.sums[check, :fitting].T
            by_choice += left.words[some] @ chances
        starts = right_starts[right_starts < fitting]
        inputs, outputs = (left.weights[first] + right.weights[starts]).T
        counts[inputs, outputs] += np.add.reduceat(by_choice * right.words[:fitting], starts)
    return counts[: punctured * size + 1, : (columns - punctured) * size + 1]
