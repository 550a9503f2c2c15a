"""Simulated annealing of a base matrix together with the parity column that each input column replaces.

A threshold says little about a short code. So the cost is the number of iterations that layered PEXIT needs
at each rate's goal, and all goals move together until that is about as many as a real frame takes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mnstream.analysis.search.differential_evolution import edit_one_edge
from mnstream.analysis.theory.pexit import dual
from mnstream.support.compiled import inline, kernel, pointer

MAX_ROWS = 62
NO_PARTNER = BPSK = -1
_CERTAIN = 100.0  # The LLR variance that every bit of degree 2 or more must reach.
_POWER = 3  # Of the mean over the rates, so that the worst one counts most.
_COST_PER_EDGE = 0.0005
_TRIALS_PER_EPOCH = 250


class Ladder(NamedTuple):
    """A base matrix whose input columns become free from left to right."""

    base: np.ndarray
    partners: np.ndarray  # For each input column: the parity column that it replaces, or NO_PARTNER.
    # For each shaping and input column: the bit of the amplitude's label that it holds, from 1, or else 0.
    levels: np.ndarray


class Goals(NamedTuple):
    """What the annealing works towards."""

    table: np.ndarray
    free_columns: np.ndarray  # For each rate,
    shapings: np.ndarray  # its row of a ladder's `levels`, or BPSK,
    variances: np.ndarray  # the LLR variance of each level at its goal,
    slopes: np.ndarray  # and the power of the Es/N0 that each of those grows with.
    shaping_columns: np.ndarray  # For each shaping, its free columns.
    iterations: float
    max_entry: int


def first_ladder(punctured: int, transmitted: int, rng: np.random.Generator, shapings: Sequence[int] = ()) -> Ladder:
    """A start that decodes: an accumulator, then checks with a parity bit of their own, and all inputs sent.

    `shapings` are bits per symbol. Their amplitudes start on the first columns.
    """
    core = max(transmitted // 4, 2)
    square = np.eye(transmitted, dtype=np.int64)
    square[np.arange(1, core), np.arange(core - 1)] = 1
    inputs = (rng.random((transmitted, punctured)) < 2 / transmitted).astype(np.int64)
    inputs[:core] |= rng.random((core, punctured)) < 3 / core
    inputs[rng.integers(core, size=punctured), np.arange(punctured)] = 1
    partners = punctured + transmitted - 1 - np.arange(punctured)
    levels = np.zeros((len(shapings), punctured), np.int64)
    for row, bits in zip(levels, shapings, strict=True):
        labelled = np.repeat(np.arange(1, bits // 2), 2 * transmitted // bits)
        row[: len(labelled)] = rng.permutation(labelled)
    return Ladder(np.hstack([inputs, square]), np.where(partners >= punctured + core, partners, NO_PARTNER), levels)


@inline
def _is_invertible_mod_2(base: np.ndarray) -> bool:
    """Otherwise no lifting of B2 is invertible."""
    size = len(base)
    rows = np.zeros(size, np.int64)
    for row in range(size):
        for column in range(size):
            rows[row] |= (base[row, base.shape[1] - size + column] & 1) << column
    for row in range(size):
        if not rows[row]:
            return False
        pivot = rows[row] & -rows[row]
        for other in range(row + 1, size):
            rows[other] ^= rows[row] if rows[other] & pivot else 0
    return True


@kernel
def live_part(ladder: Ladder, free_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The base matrix without known columns and silent checks, and a mask of the columns that are sent."""
    base, inputs = ladder.base.copy(), len(ladder.partners)
    sent = np.arange(base.shape[1]) >= inputs
    base[:, free_columns:inputs] = 0
    for column in range(free_columns):
        partner = ladder.partners[column]
        if partner != NO_PARTNER:
            sent[column], sent[partner] = True, False
            if ladder.base[:, partner].sum() == 1:
                base[np.argmax(ladder.base[:, partner])] = 0
    return base, sent


@inline
def _iterations_needed(goals: Goals, ladder: Ladder, case: int, gain: float) -> float:
    """With a fraction. Past twice the number aimed at, it grows with what is still missing."""
    base, sent = live_part(ladder, goals.free_columns[case])
    starts, columns, edges = np.zeros(len(base) + 1, np.uint64), np.empty(base.sum(), np.uint64), 0
    degrees = np.zeros(len(sent), np.int64)
    for row in range(len(base)):
        for column in range(len(sent)):
            for _ in range(base[row, column]):
                columns[edges], edges = column, edges + 1
                degrees[column] += 1
        starts[row + 1] = edges
    watched = np.flatnonzero((degrees > 1) | (np.arange(len(sent)) < goals.free_columns[case]))
    variances = goals.variances[case] * gain ** goals.slopes[case]
    beliefs, to_bit, to_check = sent * variances[0], np.zeros(edges), np.zeros(edges)
    if goals.shapings[case] != BPSK:
        for column, level in enumerate(ladder.levels[goals.shapings[case]]):
            beliefs[column] = variances[level] * sent[column]
    table, limit, before = pointer(goals.table), int(2 * goals.iterations), 0.0
    for iteration in range(limit):
        for row in range(len(base)):
            total = 0.0
            for edge in range(starts[row], starts[row + 1]):
                to_check[edge] = dual(table, beliefs[columns[edge]] - to_bit[edge])
                total += to_check[edge]
            for edge in range(starts[row], starts[row + 1]):
                message = dual(table, total - to_check[edge])
                beliefs[columns[edge]] += message - to_bit[edge]
                to_bit[edge] = message
        weakest = np.inf
        for at in range(len(watched)):
            weakest = min(weakest, beliefs[watched[at]])
        if weakest >= _CERTAIN:
            return iteration + (_CERTAIN - before) / (weakest - before)
        before = weakest
    return limit * (2 - before / _CERTAIN)


@kernel
def cost_of(goals: Goals, ladder: Ladder, gain: float, bar: float) -> float:
    """The log of the mean iterations with the goals scaled by `gain`, or infinity once it must pass `bar`."""
    edge_cost, cases, total = _COST_PER_EDGE * 20 * ladder.base.sum() / len(ladder.base), len(goals.variances), 0.0
    for case in range(cases):
        total += _iterations_needed(goals, ladder, case, gain) ** _POWER / cases
        if np.log(total) / _POWER + edge_cost > bar:
            return np.inf
    return float(np.log(total) / _POWER + edge_cost)


@kernel
def centred_gain(goals: Goals, ladder: Ladder) -> float:
    """The factor on all goals at which the ladder needs the iterations aimed at."""
    low, high = 0.3, 10.0
    aim = np.log(goals.iterations) + _COST_PER_EDGE * 20 * ladder.base.sum() / len(ladder.base)
    for _ in range(12):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if cost_of(goals, ladder, middle, aim) < np.inf else (middle, high)
    return high


@inline
def _neighbour(goals: Goals, ladder: Ladder, reorder: bool) -> Ladder:
    base, partners, levels = ladder.base.copy(), ladder.partners.copy(), ladder.levels.copy()
    for _ in range(np.random.geometric(0.6)):
        kind = np.random.random()
        if len(levels) and kind > 0.9:
            shaping = np.random.randint(len(levels))
            one, other = (
                np.random.randint(goals.shaping_columns[shaping]),
                np.random.randint(goals.shaping_columns[shaping]),
            )
            levels[shaping, one], levels[shaping, other] = levels[shaping, other], levels[shaping, one]
        elif len(levels) and kind > 0.87 and reorder:
            one, other = np.random.randint(len(partners)), np.random.randint(len(partners))
            for row in range(len(base)):
                base[row, one], base[row, other] = base[row, other], base[row, one]
        elif kind < 0.06:
            column = np.random.randint(len(partners))
            partner = np.random.randint(len(partners), base.shape[1]) if kind < 0.05 else NO_PARTNER
            for other in range(len(partners)):
                if partners[other] == partner != NO_PARTNER:
                    partners[other] = partners[column]
            partners[column] = partner
        elif kind < 0.1 and reorder:
            one, other = np.random.randint(len(base)), np.random.randint(len(base))
            for column in range(base.shape[1]):
                base[one, column], base[other, column] = base[other, column], base[one, column]
        else:
            edit_one_edge(base, goals.max_entry)
    return Ladder(base, partners, levels)


@inline
def _is_valid(ladder: Ladder) -> bool:
    """H2 can be invertible, and every column that labels an amplitude is sent."""
    for levels in ladder.levels:
        for column in range(len(levels)):
            if levels[column] and ladder.partners[column] == NO_PARTNER:
                return False
    return bool(_is_invertible_mod_2(ladder.base))


@kernel
def anneal(goals: Goals, ladder: Ladder, temperatures: np.ndarray, seed: int) -> Ladder:
    """One epoch of trials at each temperature, which is a relative change of the iterations."""
    np.random.seed(seed)
    for temperature in temperatures:
        gain = centred_gain(goals, ladder)
        cost = cost_of(goals, ladder, gain, np.inf)
        for _ in range(_TRIALS_PER_EPOCH):
            trial = _neighbour(goals, ladder, True)
            if _is_valid(trial):
                trial_cost = cost_of(goals, trial, gain, cost + temperature * np.random.exponential(1.0))
                if trial_cost < np.inf:
                    ladder, cost = trial, trial_cost
    return ladder


@kernel
def nearby(goals: Goals, ladder: Ladder, slack: float, seed: int) -> Ladder:
    """A ladder that differs in a few edges and costs at most `slack` more, or this one if none turns up."""
    np.random.seed(seed)
    gain = centred_gain(goals, ladder)
    cost = cost_of(goals, ladder, gain, np.inf)
    for _ in range(20 * _TRIALS_PER_EPOCH):
        trial = _neighbour(goals, ladder, False)
        if _is_valid(trial):
            trial_cost = cost_of(goals, trial, gain, cost + slack)
            # An edit where no rate uses the matrix changes the cost by its edges alone.
            edge_cost = _COST_PER_EDGE * 20 * (trial.base.sum() - ladder.base.sum()) / len(ladder.base)
            if trial_cost < np.inf and abs(trial_cost - cost - edge_cost) > 1e-9:
                return trial
    return ladder
