"""Ranking liftings by their floor bound. Girth does not rank them; the weight spectrum does."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mnstream.analysis.floors.bounds import union_bound
from mnstream.analysis.floors.codewords import find_spectrum
from mnstream.analysis.simulation.workers import open_workers
from mnstream.analysis.theory.limits import normal_approximation_db
from mnstream.codes.catalog import load_base
from mnstream.codes.construction.lifting import lift
from mnstream.codes.protograph import Protograph
from mnstream.coding.rates import weight_for_rate
from mnstream.errors import check_count
from mnstream.shaping.weights import message_length
from mnstream.support.arrays import as_numbers
from mnstream.support.files import PathLike

# Bounds are taken this far above the normal approximation for FER 1e-3, about where a floor shows.
_ABOVE_LIMIT_DB = 2.0
_FIRST_ROUNDS, _SECOND_ROUNDS, _SHORTLIST = 20, 200, 6


class RankedLifting(NamedTuple):
    """A lifting's seed and its floor bound."""

    bound: float  # The mean over the rates.
    seed: int


def rank_liftings(
    base: Protograph | PathLike,
    length: int,
    tries: int,
    rates: ArrayLike | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    **lifting: Any,
) -> list[RankedLifting]:
    """The best few of seeds `seed`, `seed` + 1, ..., best first.

    A short search can flatter a lifting, so the leaders get a longer one.
    """
    check_count("tries", tries, 1, 100_000)
    base = load_base(base)
    first = lift(base, length, seed=seed, **lifting)
    weights: Sequence[int | None] = [None]
    lengths = [first.h]
    if not base.is_plain:
        wanted = [base.inner_rate * fifth / 5 for fifth in range(1, 6)] if rates is None else as_numbers(rates, "rates")
        weights = matched = [weight_for_rate(first, rate) for rate in wanted]
        lengths = [min(message_length(first.h, weight), length - 1) for weight in matched]
    levels = [normal_approximation_db(length, k, 1e-3) + _ABOVE_LIMIT_DB for k in lengths]

    def judge(seed: int, rounds: int) -> RankedLifting:
        spectrum = find_spectrum(lift(base, length, seed=seed, **lifting), rounds=rounds)
        bounds = [
            union_bound(spectrum, *point).union if spectrum.terms else 0.0
            for point in zip(weights, levels, strict=True)
        ]
        return RankedLifting(float(np.mean(bounds)), seed)

    seeds, ranked = list(range(seed, seed + tries)), list[RankedLifting]()
    with open_workers(workers) as pool:
        for stage, rounds in (("lifting", _FIRST_ROUNDS), ("shortlisted lifting", _SECOND_ROUNDS)):
            ranked = []
            for future in [pool.submit(judge, each, rounds) for each in seeds]:
                ranked.append(pool.result(future))
                if progress:
                    progress(f"{stage} {len(ranked)} of {len(seeds)}: best bound {min(ranked).bound:.2e}")
            ranked.sort()
            seeds = [entry.seed for entry in ranked[:_SHORTLIST]]
    return ranked
