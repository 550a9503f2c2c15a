"""Searching for a matrix and its rate profiles together, on the simulated FER at one length.

The first generations anneal base matrices from scratch. Later ones change a few edges or shifts of the best
code. Candidates race on the same noise, and the leaders meet the best code in a final on fresh frames.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mnstream.analysis.search.generations import (
    UNLIMITED,
    Budget,
    LengthDesign,
    after_final,
    followed,
)
from mnstream.analysis.search.profile_annealing import MAX_ROWS
from mnstream.analysis.search.profile_contest import Contest, limits_db
from mnstream.analysis.search.profile_lifting import with_matched
from mnstream.analysis.search.shaping_design import check_shape, constellations_for
from mnstream.analysis.simulation.workers import Workers, run_all
from mnstream.codes.circulants import divisors
from mnstream.codes.code import Code
from mnstream.codes.construction.lifting import lifting_factor
from mnstream.codes.protograph import MAX_ENTRY, Protograph
from mnstream.errors import InputError, RunError, check_count

_OPENING_GENERATIONS, _OPENING_CANDIDATES, _CANDIDATES = 6, 4, 16
_LARGEST_CIRCULANT = 128  # Larger ones repeat each light codeword more often.


def design_with_profiles(
    settings: dict[str, Any], start: Any, budget: Budget, pool: Workers, run: Callable[..., LengthDesign]
) -> LengthDesign:
    """The part of `design_for_length` for a code with rate profiles. A `start` is from an earlier such search."""
    punctured, transmitted, length = settings["punctured"], settings["transmitted"], settings["length"]
    rates, max_entry, bits = settings["rates"], settings["max_entry"], settings.get("bits", ())
    check_count("the number of transmitted columns", transmitted, 4, MAX_ROWS)
    check_count("the number of punctured columns", punctured, 1, transmitted - 1)
    check_count("the largest entry", max_entry, 1, MAX_ENTRY)
    factor = lifting_factor(Protograph(np.full((transmitted, punctured + transmitted), max_entry), punctured), length)
    if not len(rates) or not all(factor <= round(rate * length) <= punctured * factor for rate in rates):
        raise InputError(
            f"give rates from {1 / transmitted:.3g} to {punctured / transmitted:.3g}, as these columns carry"
        )
    check_shape(bits, punctured, transmitted, length)
    prelift = next(
        each for each in divisors(factor) if factor // each <= _LARGEST_CIRCULANT or each * transmitted > 200
    )
    if start is not None and not _fits(start, punctured, transmitted, length, prelift, bits):
        raise InputError("with --profiles, the start must come from such a search with the same columns and length")
    settings |= {"profiles": True, "prelift": prelift}
    best = run(lambda: _first(settings, start), lambda best: _generation(best, settings, budget, pool))
    return best if bits else _with_winning_groups(best, settings, pool)  # Shaped QAM needs its groups free.


def _fits(start: Any, punctured: int, transmitted: int, length: int, prelift: int, bits: Sequence[float]) -> bool:
    if not (isinstance(start, Code) and start.profile and start.base and start.circulants):
        return False
    if len(start.profile.shapings) != len(constellations_for(bits)):
        return False
    found = (len(start.profile.groups), start.base.matrix.shape, start.n, start.circulants.shape[0])
    return found == (punctured, (transmitted, punctured + transmitted), length, transmitted * prelift)


def _first(settings: dict[str, Any], start: Code | None) -> LengthDesign:
    """A briefly annealed code, and the Es/N0 at which it has the FER asked for."""
    length, fer, goals_db = settings["length"], settings["fer"], settings["esn0_db"]
    contest = Contest(
        settings, np.array(goals_db or np.add(limits_db(settings), 0.7)), settings["seed"] % 2**32, UNLIMITED
    )
    attempts = (contest.candidate(None, settings["seed"] + attempt, 60) for attempt in range(20))
    code = start or next(filter(None, attempts), None)
    if code is None:
        raise RunError("found no lifting with an invertible H2; try another length or more columns")
    for _ in range(20):
        measured = contest.race(code, max(settings["errors"] // 16, 8))[1]
        moved = followed(contest.esn0_db, measured, fer, length, goals_db is not None)
        if np.abs(moved - contest.esn0_db).mean() < 0.05:
            break
        contest = replace(contest, esn0_db=moved)
    return LengthDesign(code, contest.esn0_db.tolist(), measured.tolist(), 0)


def _generation(best: LengthDesign, settings: dict[str, Any], budget: Budget, pool: Workers) -> LengthDesign:
    """Everything random derives from the seed and the generation, so a resumed search takes the same path."""
    opening = best.generations < settings.get("openings", _OPENING_GENERATIONS) and not settings["start"]
    count = _OPENING_CANDIDATES if opening else _CANDIDATES
    seeds = np.random.default_rng([settings["seed"], best.generations]).integers(2**32, 2**62, count + 2).tolist()
    heats, final = (Contest(settings, np.array(best.esn0_db), seeds.pop(), budget) for _ in range(2))
    ((bar, _),) = run_all(pool, heats.race, [(best.code, settings["errors"] // 4)])
    raced = run_all(pool, heats.heat, [(None if opening else best.code, seed, bar) for seed in seeds])
    return after_final(best, raced, bar, partial(final.race, errors=settings["errors"]), settings, pool)


def _with_winning_groups(best: LengthDesign, settings: dict[str, Any], pool: Workers) -> LengthDesign:
    """Match each group for which that beats shortening by two standard deviations."""
    contest, code = Contest(settings, np.array(best.esn0_db), settings["seed"] % 2**32, UNLIMITED), best.code
    numbers = range(1, settings["punctured"]) if code.n >= 4 * settings["transmitted"] else range(0)
    trials = run_all(pool, contest.matched_against_shortened, [(code, number) for number in numbers])
    for number, trial in zip(numbers, trials, strict=True):
        if trial["shortened"] - trial["matched"] > 2 * np.sqrt(trial["shortened"] + trial["matched"]):
            code = with_matched(code, number)
    code.provenance["half_full_groups"] = trials
    return replace(best, code=code)
