"""Ranking liftings by their floor bound. Girth does not rank them; the weight spectrum does."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mnstream.analysis.floors.bounds import union_bound
from mnstream.analysis.floors.codewords import find_spectrum
from mnstream.analysis.floors.trapping import find_trapping_sets
from mnstream.analysis.simulation.workers import open_workers
from mnstream.analysis.theory.limits import normal_approximation_db
from mnstream.codes.catalog import load_base_or_code
from mnstream.codes.code import Code
from mnstream.codes.construction.lifting import lift
from mnstream.codes.protograph import Protograph
from mnstream.coding.schemes import scheme_of
from mnstream.errors import check_choice, check_count
from mnstream.modulation.bpsk import noise_variance
from mnstream.support.arrays import as_numbers
from mnstream.support.files import PathLike

# Bounds are taken this far above the normal approximation for FER 1e-3, about where a floor shows.
_ABOVE_LIMIT_DB = 2.0
_SET_SIZE, _SET_UNSATISFIED = 8, 3
_FIRST_ROUNDS, _SECOND_ROUNDS, _SHORTLIST = 20, 200, 6


class RankedLifting(NamedTuple):
    """A lifting's seed and its floor bound."""

    bound: float  # The mean over the rates.
    seed: int


def rank_liftings(
    base: Protograph | Code | PathLike,
    length: int,
    tries: int,
    rates: ArrayLike | None = None,
    *,
    rank: Literal["codewords", "trapping"] = "codewords",
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    **lifting: Any,
) -> list[RankedLifting]:
    """The best few of seeds `seed`, `seed` + 1, ..., best first.

    A short search can flatter a lifting, so the leaders get a longer one. With `rank="trapping"`, each small
    (a, b) trapping set adds to the bound as a codeword of weight a + 2b would.
    """
    check_count("tries", tries, 1, 100_000)
    check_choice("ranking", rank, ("codewords", "trapping"))
    base = load_base_or_code(base)
    first = lift(base, length, seed=seed, **lifting)
    weights: Sequence[int | None] = [None]
    lengths = [first.h]
    if not first.is_plain:
        wanted = (
            [first.h / length * fifth / 5 for fifth in range(1, 6)] if rates is None else as_numbers(rates, "rates")
        )
        scheme = scheme_of(first)
        settings = [scheme.for_rate(rate) for rate in wanted]
        weights = [scheme.filling(setting).weight or None for setting in settings]
        lengths = [min(scheme.k(setting), length - 1) for setting in settings]
    graphs = lengths if first.profile else [None] * len(lengths)  # With rate profiles, each k has its own.
    levels = [normal_approximation_db(length, k, 1e-3) + _ABOVE_LIMIT_DB for k in lengths]

    def judge(seed: int, rounds: int) -> RankedLifting:
        code = lift(base, length, seed=seed, **lifting)
        spectra = {k: find_spectrum(code, k=k, rounds=rounds) for k in set(graphs)}
        bounds = [
            union_bound(spectra[k], weight, level).union if spectra[k].terms else 0.0
            for k, weight, level in zip(graphs, weights, levels, strict=True)
        ]
        if rank == "trapping":
            sets = find_trapping_sets(code, _SET_SIZE, _SET_UNSATISFIED, workers=1).sets
            sizes, counts = np.array([kind.size + 2 * kind.unsatisfied for kind in sets]), [kind.count for kind in sets]
            bounds = [
                bound + ndtr(-np.sqrt(sizes / noise_variance(level))) @ counts
                for bound, level in zip(bounds, levels, strict=True)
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
