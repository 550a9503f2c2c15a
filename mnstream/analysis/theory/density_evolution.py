"""Quantized density evolution (Richardson and Urbanke, 2001), with one density for each edge type.

The densities are symmetric, p(−x) = e^−x·p(x), so each is stored as masses of |L| on a grid. A bit
convolves them. A check combines every pair of magnitudes through a table. A value that falls between
two grid points is split between them so that its entropy is kept, which makes a coarse grid accurate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mnstream.analysis.theory.pexit import Edges
from mnstream.support.compiled import inline, kernel, pointer, summing_kernel
from mnstream.support.simd import LANES, load, multiply_add, splat, store

ITERATIONS = 5000
STEP = 0.2
POINTS = 128  # Up to |L| = 25.4.
_REACH = 48  # A check's input that is so many points above the other one counts as certain.
_CERTAIN = 1e-6  # Bits of entropy.
_STILL = 5e-5  # A message has not moved while the log-odds of its entropy have changed by less.
_ROUNDING = 3e-7
_NEGLIGIBLE = 1e-12  # Products of smaller masses would be denormal, and slow.
F = np.float32


class Grid(NamedTuple):
    """Tables for symmetric densities, which are stored by the LLR's magnitude."""

    entropy: np.ndarray
    evenness: np.ndarray  # From a mass to p(x)·e^(−x/2), which is even in x.
    # A check's output lies a few points below its smaller input. Each drop has a row for each distance between the
    # inputs, with the share that drops so far, by the smaller input.
    shares: np.ndarray
    starts: np.ndarray  # Of each drop's rows.


class Messages(NamedTuple):
    """A density for each edge type."""

    to_bit: np.ndarray
    to_check: np.ndarray

    @classmethod
    def empty(cls, edges: Edges) -> "Messages":
        """Before the first iteration."""
        nothing = np.zeros((len(edges.rows), POINTS), F)
        nothing[:, 0] = 1
        return cls(nothing, nothing.copy())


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
    points = np.arange(POINTS)
    small, large = STEP * points, STEP * (points + np.arange(_REACH)[:, None])
    below, upper_share = _split(np.logaddexp(0, small + large) - np.logaddexp(small, large))
    shares = np.zeros((_REACH, POINTS, POINTS))  # By distance, drop and smaller input.
    for point, share in ((below, 1 - upper_share), (below + 1, upper_share)):
        np.add.at(shares, (np.arange(_REACH)[:, None], np.maximum(points - point, 0), points), share)
    shares[0] /= 2  # Equal inputs are met in both orders.
    shares[shares < 1e-9] = 0
    by_drop = [each for each in shares.swapaxes(0, 1)[1:] if each.any()]
    rows = [each[: np.flatnonzero(each.any(axis=1))[-1] + 1] for each in by_drop]
    evenness = np.where(points, 0.5 / np.cosh(small / 2), 1)
    starts = np.cumsum([0, *map(len, rows)])
    return Grid(_entropy(small).astype(F), evenness.astype(F), np.concatenate(rows).astype(F), starts)


def quantize(magnitudes: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """A density on the grid. Each mass is split between its two nearest points."""
    below, share = _split(magnitudes)
    density = np.bincount(below, masses * (1 - share), POINTS) + np.bincount(below + 1, masses * share, POINTS)
    return np.where(density > _NEGLIGIBLE * density.sum(), density / density.sum(), 0).astype(F)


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


@summing_kernel
def _total(density: np.ndarray) -> float:
    total = F(0)
    for point in range(POINTS):
        total += density[point]
    return float(total)


@inline
def _normalised(density: np.ndarray) -> np.ndarray:
    scale = F(1 / _total(density))
    for point in range(POINTS):
        density[point] = density[point] * scale if density[point] > _NEGLIGIBLE else F(0)
    return density


@summing_kernel
def _at_bit(grid: Grid, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The density of a sum of two LLRs, as a convolution of two even functions."""
    weights, values, result = np.empty(POINTS, F), np.zeros(3 * POINTS, F), np.empty(POINTS, F)
    for point in range(POINTS):
        weights[point] = one[point] * grid.evenness[point]
        values[POINTS + point] = other[point] * grid.evenness[point]
    for point in range(POINTS):
        values[POINTS - point] = values[POINTS + point]
    weights[0] /= 2
    _convolve(weights, values, result)
    for point in range(POINTS):
        result[point] /= grid.evenness[point]
    result[-1] = 0
    result[-1] = max(1 - _total(result), 0)
    return _normalised(result)


@summing_kernel
def _convolve(weights: np.ndarray, values: np.ndarray, result: np.ndarray) -> None:
    """Two vectors of sums at a time, each in two parts, keep the adders busy."""
    middle = pointer(values)
    for first in range(0, POINTS, 2 * LANES):
        down = up = next_down = next_up = splat(F(0))
        for shift in range(POINTS):
            weight, at = splat(weights[shift]), POINTS + first
            down = multiply_add(weight, load(middle, at - shift), down)
            up = multiply_add(weight, load(middle, at + shift), up)
            next_down = multiply_add(weight, load(middle, at + LANES - shift), next_down)
            next_up = multiply_add(weight, load(middle, at + LANES + shift), next_up)
        store(pointer(result), first, down + up)
        store(pointer(result), first + LANES, next_down + next_up)


@summing_kernel
def _at_check(grid: Grid, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The density of the smaller input, of which shares then drop to the points below."""
    padded, result = np.zeros((2, POINTS + _REACH), F), np.zeros(_REACH + POINTS, F)
    one_above = other_above = F(0)
    for point in range(POINTS - 1, -1, -1):
        padded[0, point], padded[1, point] = one[point], other[point]
        one_above += one[point]
        result[_REACH + point] = one[point] * other_above + other[point] * one_above
        other_above += other[point]
    _drop(grid, padded[0], padded[1], result)
    return _normalised(result[_REACH:])


@summing_kernel
def _drop(grid: Grid, one: np.ndarray, other: np.ndarray, result: np.ndarray) -> None:
    ones, others, shares, sums = pointer(one), pointer(other), pointer(grid.shares), pointer(result)
    for drop in range(1, len(grid.starts)):
        for small in range(0, POINTS, LANES):
            with_one = with_other = splat(F(0))
            for term in range(grid.starts[drop - 1], grid.starts[drop]):
                share, large = load(shares, term * POINTS + small), small + term - grid.starts[drop - 1]
                with_one = multiply_add(share, load(others, large), with_one)
                with_other = multiply_add(share, load(ones, large), with_other)
            dropped = with_one * load(ones, small) + with_other * load(others, small)
            store(sums, _REACH + small, load(sums, _REACH + small) - dropped)
            store(sums, _REACH + small - drop, load(sums, _REACH + small - drop) + dropped)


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
    repeats = [np.zeros(0, F)]
    running = own
    for edge in types:
        repeated = np.zeros(0, F)
        for _ in range(int(counts[edge]) - 1):
            repeated = _combine(grid, is_check, repeated, incoming[edge])
        running = _combine(grid, is_check, running, repeated)
        before.append(running)
        repeats.append(repeated)
        if not is_check or edge != types[-1]:
            running = _combine(grid, is_check, running, incoming[edge])
    after = np.zeros(0, F)
    for at in range(len(types) - 1, -1, -1):
        message = _combine(grid, is_check, before[at + 1], after)
        for point in range(POINTS):  # A check with one edge is certain.
            outgoing[types[at], point] = message[point] if len(message) else point == POINTS - 1
        if at:
            after = _combine(grid, is_check, _combine(grid, is_check, after, repeats[at + 1]), incoming[types[at]])
    return running


@summing_kernel
def _lost(grid: Grid, density: np.ndarray) -> float:
    total = F(0)
    for point in range(POINTS):
        total += density[point] * grid.entropy[point]
    return float(total)


@inline
def _has_moved(lost: float, announced: np.ndarray, edge: int) -> bool:
    """Whether a message's entropy has changed enough, since it last had, for its receiver to work again."""
    before = announced[edge]
    if abs(lost - before) <= lost * (_STILL * (1 - lost) + _ROUNDING) + _NEGLIGIBLE:
        return False
    announced[edge] = lost
    return True


@inline
def _edges_by_node(nodes: np.ndarray, count: int) -> list[np.ndarray]:
    return [np.flatnonzero(nodes == node) for node in range(count)]


@kernel
def evolve(
    grid: Grid, edges: Edges, inputs: np.ndarray, messages: Messages, iterations: int, trace: np.ndarray, watched: int
) -> tuple[bool, int]:
    """As `pexit.evolve`, from a density for each column, and from `messages`, which it advances.

    Only nodes whose inputs have moved are updated, so a chain costs no more than its decoding wave. A row of `trace`
    gets each column's entropy, and then the mean entropy of the messages to bits and to checks.
    """
    to_bit, to_check = messages
    of_column, of_row = _edges_by_node(edges.columns, len(inputs)), _edges_by_node(edges.rows, edges.rows[-1] + 1)
    is_column_due, is_row_due = np.ones(len(of_column), np.bool_), np.ones(len(of_row), np.bool_)
    lost, lost_to_bit, lost_to_check = np.ones(len(inputs)), np.ones(len(to_bit)), np.ones(len(to_bit))
    for iteration in range(iterations + 1):
        for column in np.flatnonzero(is_column_due):
            types, is_column_due[column] = of_column[column], False
            whole = _update_node(grid, np.bool_(0), inputs[column], types, edges.counts, to_bit, to_check)
            lost[column] = _lost(grid, whole)
            for edge in types:
                is_row_due[edges.rows[edge]] |= _has_moved(_lost(grid, to_check[edge]), lost_to_check, edge)
        if iteration < len(trace):
            for at in range(len(lost)):
                trace[iteration, at] = lost[at]
            trace[iteration, -2] = (lost_to_bit * edges.counts).sum() / edges.counts.sum()
            trace[iteration, -1] = (lost_to_check * edges.counts).sum() / edges.counts.sum()
        is_certain = lost[:watched].max() < _CERTAIN
        if is_certain or not is_row_due.any():
            return is_certain, iteration
        for row in np.flatnonzero(is_row_due):
            is_row_due[row] = False
            _update_node(grid, np.bool_(1), np.zeros(0, F), of_row[row], edges.counts, to_check, to_bit)
            for edge in of_row[row]:
                is_column_due[edges.columns[edge]] |= _has_moved(_lost(grid, to_bit[edge]), lost_to_bit, edge)
    return False, iterations
