"""Protograph EXIT analysis on the equivalent parallel channel (Liva and Chiani, 2007).

Each message is a consistent Gaussian, tracked by its LLR variance s. Variances add at a bit. At a check
their duals add, where dual(s) is the variance whose mutual information is 1 − J(√s). The dual is
tabulated from the exact J, on a grid that the bits of a float64 index directly.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from mnstream.analysis.theory.limits import equivocation, equivocation_with_bsc
from mnstream.coding.rates import binary_entropy
from mnstream.support.compiled import float64_bits, inline, kernel, pointer

ITERATIONS = 10_000
_SMALLEST, _LARGEST = 2.0**-40, 2.0**8
_FRACTION_BITS = 52 - 6  # 64 segments an octave.
_FIRST_SEGMENT = int(np.float64(_SMALLEST).view(np.int64)) >> _FRACTION_BITS
_CERTAIN = 100.0  # A bit with this variance lacks 10⁻⁶ of a bit.
_STALLED = 1e-6


class Edges(NamedTuple):
    """The nonzero entries of a base matrix."""

    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray


@cache
def _grid() -> tuple[np.ndarray, np.ndarray]:
    """Variances, and the log-odds of their mutual information, which the dual negates."""
    last = int(np.float64(_LARGEST).view(np.int64)) >> _FRACTION_BITS
    variances = (np.arange(_FIRST_SEGMENT, last + 2) << _FRACTION_BITS).view(np.float64)
    small = variances < 1e-4  # There 1 − equivocation has no digits left, and two terms of the series do.
    information = variances / (8 * np.log(2)) * (1 - variances / 8)
    lost = 1 - information
    lost[~small] = equivocation(variances[~small])
    information[~small] = 1 - lost[~small]
    return variances, np.log(information / lost)


def _variance_with_odds(log_odds: np.ndarray | float) -> np.ndarray:
    variances, odds = _grid()
    return np.asarray(np.exp(np.interp(log_odds, odds, np.log(variances))))


@cache
def dual_table() -> np.ndarray:
    """For each tabled LLR variance with information I, the variance with information 1 − I."""
    return _variance_with_odds(-_grid()[1])


def two_point_table(ones_fraction: float) -> np.ndarray:
    """The dual of a variance plus the prior as it really is, ±Δ, where the paper puts a Gaussian."""
    if ones_fraction == 0.5:
        return dual_table()
    lost = equivocation_with_bsc(_grid()[0], ones_fraction)
    return _variance_with_odds(np.log(lost / (1 - lost)))


def mixture_table(variances: Sequence[float], shares: Sequence[float]) -> np.ndarray:
    """The dual of a variance plus one of several, as in a column whose bits differ in their roles."""
    grid, odds = _grid()
    added = [np.interp(np.log(grid + variance), np.log(grid), odds) for variance in variances]
    lost, kept = (np.asarray(shares) @ expit(sign * np.array(added)) for sign in (-1, 1))
    return _variance_with_odds(np.log(lost / kept))


def prior_variance(ones_fraction: float) -> float:
    """The Gaussian with the mutual information of a BSC."""
    return variance_with_equivocation(binary_entropy(ones_fraction))


def variance_with_equivocation(lost: float) -> float:
    """The variance of the Gaussian LLR that leaves a bit this entropy."""
    return 0.0 if lost >= 1 else float(_variance_with_odds(np.log((1 - lost) / max(lost, 1e-300))))


@inline
def dual(table: Any, variance: float, start: int = 0) -> float:
    """Look a variance up in the table of duals that begins at `start`."""
    bits = float64_bits(min(max(variance, _SMALLEST), _LARGEST))
    segment = np.uint64((bits >> _FRACTION_BITS) - _FIRST_SEGMENT + start)
    fraction = (bits & (1 << _FRACTION_BITS) - 1) * 2.0**-_FRACTION_BITS
    return table[segment] + fraction * (table[segment + np.uint64(1)] - table[segment])


@kernel
def edges_of_base(base: np.ndarray) -> Edges:
    """A base matrix's entries in the form that the kernels take."""
    rows, columns = np.nonzero(base)
    counts = np.empty(len(rows))
    for edge in range(len(rows)):
        counts[edge] = base[rows[edge], columns[edge]]
    return Edges(rows.astype(np.uint32), columns.astype(np.uint32), counts)


@kernel
def can_become_certain(edges: Edges, column_count: int) -> bool:
    """Whether certainty about every bit would sustain itself. If not, errors remain at any SNR."""
    certain = np.ones(len(edges.rows))  # Of each message from a check.
    while True:
        support, doubts = np.zeros(column_count), np.zeros(column_count)
        for edge in range(len(certain)):
            support[edges.columns[edge]] += edges.counts[edge] * certain[edge]
        doubtful = np.zeros(len(certain))  # Of each message to a check.
        for edge in range(len(certain)):
            doubtful[edge] = support[edges.columns[edge]] == certain[edge]
            doubts[edges.rows[edge]] += edges.counts[edge] * doubtful[edge]
        changed = False
        for edge in range(len(certain)):
            if certain[edge] and doubts[edges.rows[edge]] > doubtful[edge]:
                certain[edge], changed = 0, True
        if not changed:
            return bool(support.min() > 0)


@kernel
def evolve(
    table: np.ndarray,
    own_tables: np.ndarray,
    own_table_of: np.ndarray,
    edges: Edges,
    inputs: np.ndarray,
    iterations: int,
    trajectory: np.ndarray,
    watched: int,
) -> tuple[bool, int]:
    """Whether flooding makes the first `watched` columns certain, and the iterations run.

    It fills `trajectory` while that has room. A column whose input is no Gaussian has a row of `own_tables`,
    and the others have −1 in `own_table_of`.
    """
    rows, columns, counts = edges
    to_bit, to_check = np.zeros(len(rows)), np.zeros(len(rows))
    at_bit, at_check = inputs.copy(), np.zeros(rows[-1] + 1)
    before = 0.0
    for iteration in range(iterations):
        at_check[:] = 0
        for edge in range(len(rows)):
            own, extrinsic = own_table_of[columns[edge]], at_bit[columns[edge]] - to_bit[edge]
            to_check[edge] = (
                dual(pointer(table), extrinsic) if own < 0 else dual(pointer(own_tables), extrinsic, own * len(table))
            )
            at_check[rows[edge]] += counts[edge] * to_check[edge]
        for column in range(len(inputs)):
            at_bit[column] = inputs[column]
        for edge in range(len(rows)):
            to_bit[edge] = dual(pointer(table), at_check[rows[edge]] - to_check[edge])
            at_bit[columns[edge]] += counts[edge] * to_bit[edge]
        progress, weakest = 0.0, _CERTAIN
        for column in range(len(inputs)):
            progress += min(at_bit[column], _CERTAIN)
            weakest = min(weakest, at_bit[column]) if column < watched else weakest
            if iteration < len(trajectory):
                trajectory[iteration, column] = at_bit[column]
        if weakest == _CERTAIN or progress - before < _STALLED:
            return weakest == _CERTAIN, iteration + 1
        before = progress
    return False, iterations
