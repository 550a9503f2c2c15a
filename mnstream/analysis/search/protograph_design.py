"""Searching for the base matrix with the least worst-case loss to the Shannon limit over a set of rates."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from mnstream.analysis.search.differential_evolution import NO_LOSS_YET, Goal, improve, worst_loss
from mnstream.analysis.search.generations import Budget, Progress
from mnstream.analysis.simulation.workers import Workers, open_workers, run_all
from mnstream.analysis.theory import pexit
from mnstream.analysis.theory.ensemble import checked_ones_fraction
from mnstream.analysis.theory.growth_rate import LEAST_DISTANCE, MAX_COLUMNS, relative_distance
from mnstream.analysis.theory.limits import llr_variance, shannon_limit_db
from mnstream.analysis.theory.thresholds import Threshold, threshold
from mnstream.codes.catalog import load_base
from mnstream.codes.construction.lifting import lift, permutation_lift
from mnstream.codes.protograph import MAX_ENTRY, Protograph
from mnstream.errors import InputError, Interrupted, RunError, check_count
from mnstream.support.arrays import as_numbers
from mnstream.support.files import PathLike
from mnstream.support.randomness import MAX_SEED

MAX_DESIGN_COLUMNS = 96
# Density evolution confirms a matrix if it finds a loss at most this far above PEXIT's.
CONFIRMED_WITHIN_DB = 0.3
# Left alone, the search finds matrices that only work with PEXIT's Gaussian prior, and lose 1 dB more with
# the real one. So each rate must also converge with the two-point prior, at most this much later.
_TWO_POINT_SLACK_DB = 0.05
_TEMPERATURES_DB = np.geomspace(0.002, 0.06, 12)  # The best member runs coldest, the worst hottest.
_TRIALS = 200
_PATIENCE = 400  # Generations without a better matrix.
_FINALISTS = 4


@dataclass(frozen=True)
class Design:
    """The base matrix that `design` found, and its thresholds by both methods."""

    base: Protograph
    pexit: list[Threshold]
    density_evolution: list[Threshold]
    generations: int  # With the seed, this repeats the search exactly.

    @property
    def worst_case_loss_db(self) -> float:
        """The largest PEXIT gap to the Shannon limit."""
        return max(point.gap_db for point in self.pexit)

    @property
    def de_loss_db(self) -> float:
        """The largest gap by density evolution."""
        return max(point.gap_db for point in self.density_evolution)

    @property
    def confirmed(self) -> bool:
        """Whether density evolution bears out the PEXIT result."""
        return self.de_loss_db <= self.worst_case_loss_db + CONFIRMED_WITHIN_DB


def make_goal(
    punctured: int,
    transmitted: int,
    rates: Sequence[float],
    max_entry: int,
    iterations: int,
    limits_db: Sequence[float] | None = None,
) -> Goal:
    """Losses count from `limits_db`, one for each rate; by default from the Shannon limit."""
    check_count("the number of punctured columns", punctured, 1, MAX_DESIGN_COLUMNS - 2)
    check_count("the number of transmitted columns", transmitted, 2, MAX_DESIGN_COLUMNS - punctured)
    if not len(rates):
        raise InputError("give at least one rate")
    cases = []
    for at, rate in enumerate(rates):
        ones = checked_ones_fraction(rate, punctured / transmitted)
        limit_db = shannon_limit_db(rate) if limits_db is None else limits_db[at]
        cases.append((pexit.dual_table(), pexit.prior_variance(ones), llr_variance(limit_db)))
        if ones < 0.5:
            cases.append((pexit.two_point_table(ones), 0.0, llr_variance(limit_db + _TWO_POINT_SLACK_DB)))
    punctured_tables, priors, limits = map(np.array, zip(*cases, strict=True))
    return Goal(
        pexit.dual_table(),
        int(punctured),
        int(transmitted),
        check_count("the largest entry", max_entry, 1, MAX_ENTRY),
        check_count("iterations", iterations, 10, 100_000),
        punctured_tables,
        priors,
        limits,
    )


def enlarge(start: Protograph, punctured: int, transmitted: int, rng: np.random.Generator) -> np.ndarray:
    """A permutation lift of `start` with the wanted shape. It has the same threshold."""
    factor = transmitted // start.transmitted
    if (start.punctured * factor, start.transmitted * factor) != (punctured, transmitted):
        raise InputError(
            f"the start has {start.punctured} punctured and {start.transmitted} transmitted columns;"
            " ask for the same multiple of both"
        )
    return permutation_lift(start.matrix, factor, rng)


def design(
    punctured: int,
    transmitted: int,
    rates: Sequence[float],
    *,
    max_entry: int = 3,
    iterations: int = 1500,
    min_distance: float = 0.0,
    start: Protograph | PathLike | None = None,
    seed: int = 0,
    seconds: float = 60,
    generations: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Design:
    """Search for `seconds`, or for exactly `generations`, then confirm the winner by density evolution.

    A `min_distance` above 0 rules out ensembles with a lower `relative_distance` at any of the rates.
    Ctrl-C ends the search, and raises a KeyboardInterrupt whose `best` is the design so far.
    """
    rates = as_numbers(rates, "rates")
    goal = make_goal(punctured, transmitted, rates, max_entry, iterations)
    if min_distance:
        if not LEAST_DISTANCE <= min_distance < 0.5 or punctured + transmitted > MAX_COLUMNS:
            raise InputError(
                f"the least relative distance must be from {LEAST_DISTANCE:g} to below 0.5, on a base matrix of up"
                f" to {MAX_COLUMNS} columns"
            )
        goal = goal._replace(
            min_distance=float(min_distance), ones=checked_ones_fraction(max(rates), punctured / transmitted)
        )
    budget, base = Budget.of(seconds, generations), None if start is None else load_base(start)
    with open_workers(workers, scheduler) as pool:
        return search_base(goal, rates, base, seed, budget, pool, progress)


def search_base(
    goal: Goal,
    rates: Sequence[float],
    start: Protograph | None,
    seed: int,
    budget: Budget,
    pool: Workers,
    progress: Progress | None = None,
) -> Design:
    """The search of `design`, on workers that are already open."""
    punctured, transmitted, max_entry = goal.punctured, goal.transmitted, goal.max_entry
    rng = np.random.default_rng(check_count("seed", seed, 0, MAX_SEED))
    shape = (len(_TEMPERATURES_DB), transmitted, punctured + transmitted)
    if start is None:
        population = np.minimum(rng.poisson(3 / transmitted, shape), max_entry)
    else:
        population = np.array(
            [np.minimum(enlarge(start, punctured, transmitted, rng), max_entry) for _ in range(shape[0])]
        )
    losses = np.array([min(worst_loss(goal, member, NO_LOSS_YET), NO_LOSS_YET) for member in population])
    found = {member.tobytes(): loss for member, loss in zip(population, losses, strict=True)}
    generation = improved = 0

    def goes_on() -> bool:
        if generation and budget.seconds_left < 0:
            return False
        return generation - improved < _PATIENCE if budget.generations is None else generation < budget.generations

    is_interrupted = False
    try:
        while goes_on():
            tasks = [
                (goal, population, member, losses[member], temperature, _TRIALS, int(rng.integers(2**32)))
                for member, temperature in enumerate(_TEMPERATURES_DB)
            ]
            members, member_losses, bests, best_losses = zip(*run_all(pool, _improve, tasks), strict=True)
            generation += 1
            if min(best_losses) < min(found.values()) - 0.002:
                improved = generation
            found |= {best.tobytes(): loss for best, loss in zip(bests, best_losses, strict=True)}
            found = dict(sorted(found.items(), key=lambda item: item[1])[:200])
            order = np.argsort(member_losses, kind="stable")
            population, losses = np.array(members)[order], np.array(member_losses)[order]
            if progress:
                progress(generation, f"worst-case loss {min(found.values()):.3f} dB")
    except KeyboardInterrupt:
        if not generation:
            raise
        is_interrupted = True
    if progress:
        progress(generation, "confirming by density evolution")
    ranked = [
        (Protograph(np.frombuffer(key, np.int64).reshape(shape[1:]), punctured), loss)
        for key, loss in sorted(found.items(), key=lambda item: item[1])
    ]
    best = _choose(ranked, rates, goal.min_distance, generation, pool)
    if is_interrupted:
        raise Interrupted(best)
    return best


def _improve(*args: object) -> object:
    """A plain function travels to a cluster by name; a compiled one would be compiled again there."""
    return improve(*args)


def confirmed(base: Protograph, rates: Sequence[float], generations: int, pool: Workers | None = None) -> Design:
    """A base matrix with its thresholds by both methods."""
    with open_workers() if pool is None else nullcontext(pool) as workers:
        exact = run_all(workers, threshold, [(base, rate, "de") for rate in rates])
    return Design(base, [threshold(base, rate) for rate in rates], exact, generations)


def _choose(
    ranked: list[tuple[Protograph, float]], rates: Sequence[float], min_distance: float, generations: int, pool: Workers
) -> Design:
    """The best matrix that lifts and that density evolution confirms; failing that, the best by that method."""
    finalists: list[Design] = []
    previous = -1.0
    for base, loss in ranked:
        if loss >= NO_LOSS_YET or len(finalists) == _FINALISTS:
            break
        if loss < previous + 0.005:  # Most likely the same graph in another order.
            continue
        try:
            if min_distance and relative_distance(base, max(rates)) < min_distance:
                continue
            lift(base, 96 * base.transmitted)
            finalists.append(confirmed(base, rates, generations, pool))
        except InputError:
            continue
        if finalists[-1].confirmed:
            return finalists[-1]
        previous = loss
    if not finalists:
        wanted = "encodes, converges and has that distance" if min_distance else "encodes and converges"
        raise RunError(f"found no base matrix that {wanted}; allow more time, columns or a larger entry")
    return min(finalists, key=lambda finalist: finalist.de_loss_db)
