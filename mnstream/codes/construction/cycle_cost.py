"""Choosing shifts so that the cycles that harm decoding most are fewest.

A cycle harms less the longer it is, and the more its bits hear from outside it (the ACE of Tian, Jones,
Villasenor and Wesel, 2004). So a cycle costs the product of a factor for each of its bits. For one circulant
at a time, the costs of the cycles that each shift would close are summed over non-backtracking walks.
"""

from collections.abc import Sequence

import numpy as np

from mnstream.codes.circulants import Circulants
from mnstream.support.compiled import kernel, pointer

# The factor of a punctured bit of degree 2, that for being sent, and that for each further edge, to a floor.
_PER_BIT, _SENT, _PER_EDGE, _BEST_CONNECTED = 0.25, 0.6, 0.8, 0.25
_DOUBLE_EDGE = 1e30


def bit_factors(counts: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Each block column's factor in a graph of these blocks."""
    connected = np.maximum(_PER_EDGE ** (counts.sum(axis=0) - 2.0), _BEST_CONNECTED)
    return np.asarray(_PER_BIT * np.where(sent, _SENT, 1) * connected)


def improve_shifts(
    circulants: Circulants,
    graphs: list[tuple[np.ndarray, np.ndarray]],
    order: np.ndarray,
    rng: np.random.Generator,
    barred: Sequence[int] = (),
) -> Circulants:
    """Give the entries in `order`, one after another, their cheapest shift that is not `barred`.

    Costs add up over `graphs`: the parts of the matrix that different rates use, each given by a mask of its
    entries and by `bit_factors`.
    """
    entries, size = circulants.entries.copy(), circulants.size
    # Longer cycles are so many that every shift closes about as many of them.
    bits_in_cycle = 5 if size * circulants.shape[0] < 5000 else 7
    for entry in order:
        cost = np.zeros(size, np.float32)
        for used, factors in graphs:
            if used[entry]:
                others = np.flatnonzero(used & (np.arange(len(used)) != entry))
                walks, sums = (np.zeros((2, count, size), np.float32) for count in (len(others), len(factors)))
                _add_costs(
                    entries[others], factors.astype(np.float32), entries[entry], bits_in_cycle, walks, sums, cost
                )
        parallel = (entries[:, :2] == entries[entry, :2]).all(axis=1) & (np.arange(len(entries)) != entry)
        cost[list(barred)] = _DOUBLE_EDGE / 2
        cost[entries[parallel, 2]] = _DOUBLE_EDGE
        entries[entry, 2] = np.argmin(cost * rng.uniform(1, 1.05, size) + 1e-12 * rng.random(size))
    return Circulants(size, circulants.shape, entries)


@kernel
def _add_costs(
    entries: np.ndarray,
    factors: np.ndarray,
    entry: np.ndarray,
    bits_in_cycle: int,
    walks: np.ndarray,
    sums: np.ndarray,
    cost: np.ndarray,
) -> None:
    """Walks start at the first bit of the entry's block column, and count where they reach its block row."""
    size = len(cost)
    # What arrives along each entry, by place, and its sum in each block: at the checks, and at the bits.
    at_check, at_bit, check_sums, bit_sums = pointer(walks[0]), pointer(walks[1]), pointer(sums[0]), pointer(sums[1])
    sums[1][entry[1], 0] = 1
    for _ in range(bits_in_cycle):
        sums[0][:] = 0
        for edge in range(len(entries)):
            row, column, shift, own = entries[edge, 0] * size, entries[edge, 1] * size, entries[edge, 2], edge * size
            factor = factors[entries[edge, 1]]
            for start, stop, turn in ((0, size - shift, shift), (size - shift, size, shift - size)):
                for place in range(start, stop):
                    at_check[own + place] = factor * (bit_sums[column + place + turn] - at_bit[own + place + turn])
            for place in range(size):
                check_sums[row + place] += at_check[own + place]
        for shift in range(size):
            cost[shift] += sums[0][entry[0], -shift % size]
        sums[1][:] = 0
        for edge in range(len(entries)):
            row, column, shift, own = entries[edge, 0] * size, entries[edge, 1] * size, entries[edge, 2], edge * size
            for start, stop, turn in ((0, size - shift, shift), (size - shift, size, shift - size)):
                for place in range(start, stop):
                    at_bit[own + place + turn] = check_sums[row + place] - at_check[own + place]
            for place in range(size):
                bit_sums[column + place] += at_bit[own + place]
