"""Quantized density evolution (Richardson and Urbanke, 2001), with one density for each edge type.

The densities are symmetric, p(−x) = e^−x·p(x), so each is stored as masses of |L| on a grid. A bit
convolves them. A check combines every pair of magnitudes through a table. A value that falls between
two grid points is split between them so that its entropy is kept, which makes a coarse grid accurate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mnstream.analysis.theory.pexit import Edges
from mnstream.support.compiled import inline, kernel

ITERATIONS = 5000
STEP = 0.2
POINTS = 126  # Up to |L| = 25.
_CERTAIN = 1e-6  # Bits of entropy.
_STALLED = 2e-6  # Relative change of the entropy in all messages.
_NEGLIGIBLE = 1e-30


class Grid(NamedTuple):
    """Tables for symmetric densities, which are stored by the LLR's magnitude."""

    wrong: np.ndarray  # P(L < 0) for each magnitude.
    entropy: np.ndarray
    check_point: np.ndarray  # For a pair of magnitudes: the point below their check output,
    check_share: np.ndarray  # and the share that goes to the point above.


def _entropy(magnitude: np.ndarray) -> np.ndarray:
    return (np.log1p(np.exp(-magnitude)) + magnitude / (1 + np.exp(magnitude))) / np.log(2)


def _split(magnitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    magnitude = np.clip(magnitude, 0, STEP * (POINTS - 1))
    below = np.minimum(magnitude // STEP, POINTS - 2).astype(np.int64)
    low, high = _entropy(below * STEP), _entropy((below + 1) * STEP)
    return below, np.clip((low - _entropy(magnitude)) / (low - high), 0, 1)


@cache
def grid() -> Grid:
    """The tables, made once."""
    magnitudes = STEP * np.arange(POINTS)
    one, other = magnitudes[:, None], magnitudes
    point, share = _split(np.logaddexp(0, one + other) - np.logaddexp(one, other))
    return Grid(1 / (1 + np.exp(magnitudes)), _entropy(magnitudes), point.astype(np.uint32), share)


def quantize(magnitudes: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """A density on the grid. Each mass is split between its two nearest points."""
    below, share = _split(magnitudes)
    density = np.bincount(below, masses * (1 - share), POINTS) + np.bincount(below + 1, masses * share, POINTS)
    return np.asarray(density / density.sum())


def gaussian_density(llr_variance: float) -> np.ndarray:
    """The LLR density of a Gaussian channel, whose mean is half its variance."""
    z = np.linspace(-10, 10, 8001)
    return quantize(np.abs(llr_variance / 2 + np.sqrt(llr_variance) * z), np.exp(-z * z / 2))


def repeated(density: np.ndarray, times: int) -> np.ndarray:
    """The density of the sum of so many independent LLRs."""
    total = quantize(np.zeros(1), np.ones(1))
    for _ in range(times):
        total = _at_bit(grid(), total, density)
    return total


def bsc_density(crossover: float) -> np.ndarray:
    """The LLR density of a binary symmetric channel."""
    return quantize(np.array([np.log((1 - crossover) / crossover)]), np.ones(1))


@inline
def _normalised(density: np.ndarray) -> np.ndarray:
    total = density.sum()
    for point in range(POINTS):
        density[point] = density[point] / total if density[point] > _NEGLIGIBLE else 0.0
    return density


@kernel
def _at_bit(grid: Grid, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The density of a sum of two LLRs. Its positive half determines the rest."""
    top = POINTS - 1
    signed, sums = np.zeros((2, 2 * top + 1)), np.zeros(2 * top + 1)
    for point in range(POINTS):
        for which, mass in enumerate((one[point], other[point])):
            signed[which, top + point] += mass * (1 - grid.wrong[point])
            signed[which, top - point] += mass * grid.wrong[point]

    for at in range(2 * top + 1):
        mass = signed[0, at]
        for value in range(at + 1 if mass else 0):
            sums[value] += mass * signed[1, np.uint64(2 * top - at + value)]
    result = np.zeros(POINTS)
    result[0] = sums[0]
    for value in range(1, len(sums)):
        result[min(value, top)] += sums[value] / (1 - grid.wrong[min(value, top)])
    return _normalised(result)


@kernel
def _at_check(grid: Grid, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    result = np.zeros(POINTS)
    for small in range(POINTS):
        # The output rises with the larger input and soon settles, so sum over each run of one point.
        point, total, above = grid.check_point[small, small], 0.0, 0.0
        for large in range(small, POINTS):
            if grid.check_point[small, large] != point:
                result[point] += total - above
                result[point + 1] += above
                point, total, above = grid.check_point[small, large], 0.0, 0.0
            mass = one[small] * other[large] + (other[small] * one[large] if large > small else 0.0)
            total += mass
            above += mass * grid.check_share[small, large]
        result[point] += total - above
        result[point + 1] += above
    return _normalised(result)


@inline
def _combine(grid: Grid, is_check: bool, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """An empty array stands for no message yet."""
    if len(one) == 0 or len(other) == 0:
        return one if len(one) else other
    return _at_check(grid, one, other) if is_check else _at_bit(grid, one, other)


@kernel
def _update_node(
    grid: Grid,
    is_check: bool,
    own: np.ndarray,
    types: np.ndarray,
    counts: np.ndarray,
    incoming: np.ndarray,
    outgoing: np.ndarray,
) -> np.ndarray:
    """Send on each edge type the combination of all other edges. A bit returns that of all."""
    before = [own]  # For each type: `own`, the earlier types, and all but one edge of this type.
    repeats = [np.zeros(0)]
    running = own
    for edge in types:
        repeated = np.zeros(0)
        for _ in range(int(counts[edge]) - 1):
            repeated = _combine(grid, is_check, repeated, incoming[edge])
        running = _combine(grid, is_check, running, repeated)
        before.append(running)
        repeats.append(repeated)
        if not is_check or edge != types[-1]:
            running = _combine(grid, is_check, running, incoming[edge])
    after = np.zeros(0)
    for at in range(len(types) - 1, -1, -1):
        message = _combine(grid, is_check, before[at + 1], after)
        for point in range(POINTS):  # A check with one edge is certain.
            outgoing[types[at], point] = message[point] if len(message) else point == POINTS - 1
        if at:
            after = _combine(grid, is_check, _combine(grid, is_check, after, repeats[at + 1]), incoming[types[at]])
    return running


@inline
def _lost(grid: Grid, density: np.ndarray) -> float:
    total = 0.0
    for point in range(POINTS):
        total += density[point] * grid.entropy[point]
    return total


@kernel
def evolve(
    grid: Grid, edges: Edges, inputs: np.ndarray, iterations: int, trajectory: np.ndarray, watched: int
) -> tuple[bool, int]:
    """As `pexit.evolve`, from a density for each column. The trajectory holds each column's entropy."""
    to_bit, to_check = np.zeros((len(edges.rows), POINTS)), np.zeros((len(edges.rows), POINTS))
    to_bit[:, 0] = 1
    before = np.inf
    for iteration in range(iterations + 1):
        weakest = 0.0
        for column in range(len(inputs)):
            types = np.flatnonzero(edges.columns == column)
            lost = _lost(grid, _update_node(grid, np.bool_(0), inputs[column], types, edges.counts, to_bit, to_check))
            weakest = max(weakest, lost) if column < watched else weakest
            if 0 < iteration <= len(trajectory):
                trajectory[iteration - 1, column] = lost
        # The bit error rate can stand still while the densities move; their entropy cannot.
        entropy = 0.0
        for edge in range(len(edges.rows)):
            entropy += np.log(_lost(grid, to_check[edge]) * _lost(grid, to_bit[edge]))
        if weakest < _CERTAIN or before - entropy < _STALLED * len(edges.rows):
            return weakest < _CERTAIN, iteration
        before = entropy
        for row in range(edges.rows[-1] + 1):
            types = np.flatnonzero(edges.rows == row)
            _update_node(grid, np.bool_(1), np.zeros(0), types, edges.counts, to_check, to_bit)
    return False, iterations
