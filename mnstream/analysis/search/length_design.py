"""Searching for the code with the lowest frame error rate at one length, over a set of rates.

Each generation makes neighbours of the best code that pass a PEXIT screen, and races them by simulation,
dropping a poor one after a few errors. The leaders and the best code then meet in a final on fresh
frames, where their floor bounds count too. The Es/N0 follows the best code, so that it stays at the FER
asked for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnstream.analysis.floors.bounds import union_bound
from mnstream.analysis.floors.codewords import find_spectrum
from mnstream.analysis.search.differential_evolution import NO_LOSS_YET, Goal, worst_loss
from mnstream.analysis.search.generations import (
    UNLIMITED,
    Budget,
    LengthDesign,
    Progress,
    after_final,
    check_targets,
    followed,
    run_generations,
)
from mnstream.analysis.search.mutation import neighbour
from mnstream.analysis.search.profile_design import design_with_profiles
from mnstream.analysis.search.protograph_design import starting_base
from mnstream.analysis.search.sieve import MAX_DESIGN_COLUMNS, enlarge, make_goal
from mnstream.analysis.simulation.links import CodecLink
from mnstream.analysis.simulation.workers import Workers, open_workers, run_all
from mnstream.analysis.theory.limits import normal_approximation_db, shannon_limit_db
from mnstream.codes.catalog import load_base_or_code
from mnstream.codes.code import Code
from mnstream.codes.construction.lifting import lift
from mnstream.codes.protograph import Protograph
from mnstream.coding.codec import Codec
from mnstream.coding.rates import weight_for_rate
from mnstream.errors import InputError, check_count
from mnstream.shaping.weights import message_length
from mnstream.support.arrays import as_numbers
from mnstream.support.files import PathLike

_CANDIDATES = 24
_FLOOR_ROUNDS = 30
_START_GENERATIONS = 10  # Of the threshold search that makes a start where none is given.
# A floor counts as much as it would one decade further down the waterfall.
_FLOOR_AHEAD_DB, _FLOOR_WEIGHT = 0.4, 5.0


@dataclass(frozen=True)
class _Contest:
    rates: Sequence[float]
    esn0_db: np.ndarray
    fer: float
    errors: int
    seed: int
    budget: Budget = UNLIMITED

    def race(self, code: Code, errors: int, rival_fer: float = 1.0) -> np.ndarray:
        """FER at each rate over the frames that `errors` errors should take; fewer if it is clearly worse."""
        links = [CodecLink(Codec(code, rate, bare=True, decoder="bp")) for rate in self.rates]
        limit = int(errors / self.fer / len(links)) + 1
        counted, frames = np.zeros(len(links)), 0
        while frames < limit:
            self.budget.check()
            stop = min(limit, frames + max(16, min(frames // 2, limit // 8)))
            for at, (link, esn0_db) in enumerate(zip(links, self.esn0_db, strict=True)):
                counted[at] += link.count(esn0_db, self.seed + at, frames, stop).frame_errors
            frames, expected = stop, rival_fer * stop * len(links)
            if counted.sum() > min(expected + 1.2 * np.sqrt(expected) + 2, 3 * errors):
                break
        return (counted + 0.5) / frames

    def heat(self, parent: Code, goal: Goal, loss_db: float, rival_fer: float, seed: int) -> tuple[float, Code | None]:
        self.budget.check()
        code = neighbour(parent, goal, loss_db, np.random.default_rng(seed))
        return (self.race(code, self.errors // 4, rival_fer).mean(), code) if code else (np.inf, None)

    def final(self, code: Code) -> tuple[float, np.ndarray]:
        fer = replace(self, seed=self.seed + len(self.rates)).race(code, self.errors)
        spectrum = find_spectrum(code, rounds=_FLOOR_ROUNDS, seed=self.seed)
        floors = [
            union_bound(spectrum, weight_for_rate(code, rate), esn0_db + _FLOOR_AHEAD_DB).union if spectrum.terms else 0
            for rate, esn0_db in zip(self.rates, self.esn0_db, strict=True)
        ]
        return float(np.mean(fer + _FLOOR_WEIGHT * np.array(floors))), fer


def design_for_length(
    punctured: int,
    transmitted: int,
    rates: Sequence[float],
    length: int,
    *,
    fer: float = 3e-3,
    esn0_db: Sequence[float] | None = None,
    errors: int = 400,
    profiles: bool = False,
    bits: Sequence[float] = (),
    openings: int | None = None,
    max_entry: int | None = None,
    start: Protograph | Code | PathLike | None = None,
    seed: int = 0,
    seconds: float = 600,
    generations: int | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> LengthDesign:
    """Search for `seconds`, or until `generations` in all. An existing `checkpoint` is resumed.

    `esn0_db` gives a goal for each rate. The search then works hardest on the rate that is farthest from
    its goal; without it, all rates count alike. With `profiles`, the code gets rate profiles and a coset.
    `bits` adds shaped QAM at so many bits per symbol, whose goals follow those of the rates. A search with
    profiles anneals matrices from scratch for its first `openings` generations, by default 6.
    The largest entry is by default 1 with profiles, and 3 without.
    """
    rates, esn0_db = as_numbers(rates, "rates"), None if esn0_db is None else as_numbers(esn0_db, "esn0_db")
    start = None if start is None else load_base_or_code(start)
    bits = as_numbers(bits, "bits")
    if not profiles and (bits or openings is not None):
        raise InputError("--bits and --openings belong to a search with rate profiles; add --profiles")
    budget = Budget.of(seconds, generations)
    check_targets([*rates, *bits], esn0_db, fer, errors, seed)
    settings: dict[str, Any] = {
        "punctured": punctured,
        "transmitted": transmitted,
        "rates": list(rates),
        "length": length,
        "fer": fer,
        "esn0_db": None if esn0_db is None else list(esn0_db),
        "errors": errors,
        "max_entry": (1 if profiles else 3) if max_entry is None else max_entry,
        "start": start.fingerprint if isinstance(start, Code) else start and start.rows(),
        "seed": seed,
    }
    if bits:
        settings["bits"] = list(bits)
    if openings is not None:
        settings["openings"] = check_count("openings", openings, 0, 10**6)

    def run(first: Callable[[], LengthDesign], step: Callable[[LengthDesign], LengthDesign]) -> LengthDesign:
        best = run_generations(first, step, settings, budget, checkpoint, progress)
        if isinstance(start, Code):
            best.code.provenance["started_from"] = start.provenance
        return best

    with open_workers(workers, scheduler) as pool:
        return (design_with_profiles if profiles else _design_matched)(settings, start, budget, pool, run)


def _design_matched(
    settings: dict[str, Any], start: Any, budget: Budget, pool: Workers, run: Callable[..., LengthDesign]
) -> LengthDesign:
    if start is not None and (start.is_plain or (isinstance(start, Code) and start.profile)):
        raise InputError(
            "the start must be a MacKay-Neal code without rate profiles; for one with them, add --profiles"
        )
    shape, length = (settings["punctured"], settings["transmitted"]), settings["length"]
    rates, goals_db, fer, seed = settings["rates"], settings["esn0_db"], settings["fer"], settings["seed"]
    # The screen allows about as many iterations as a frame of this length takes.
    screen = (*shape, rates, settings["max_entry"], max(20, round(check_count("length", length, 1, 1 << 30) ** 0.5)))
    check_count("the number of punctured columns", screen[0], 1, MAX_DESIGN_COLUMNS - 2)
    goal = make_goal(*screen, goals_db and _screen_limits_db(rates, goals_db, length, fer))
    first_ends = budget.ends - budget.seconds_left / 2 if budget.generations is None else budget.ends

    def first() -> LengthDesign:
        base = start or starting_base(make_goal(*screen), rates, seed, Budget(first_ends, _START_GENERATIONS), pool)
        return _centre(_first_code(base, *shape, length, seed), rates, goals_db, fer, settings["errors"], seed)

    return run(first, lambda best: _generation(best, goal, settings, budget, pool))


def _screen_limits_db(rates: Sequence[float], goals_db: Sequence[float], length: int, fer: float) -> list[float]:
    """Shannon limits, each raised by the room that its goal leaves once the length has taken its share."""
    room_db = np.subtract(
        goals_db, [normal_approximation_db(length, max(1, int(rate * length)), fer) for rate in rates]
    )
    return [shannon_limit_db(rate) + extra for rate, extra in zip(rates, room_db - room_db.min(), strict=True)]


def _first_code(start: Protograph | Code, punctured: int, transmitted: int, length: int, seed: int) -> Code:
    """A code as a start keeps its shifts if its circulants have the shape asked for."""
    if isinstance(start, Code):
        if start.base is None or start.circulants is None:
            raise InputError(f"{start.name} has no base matrix to start from; give a base matrix or a lifted code")
        if start.n == length and start.circulants.shape == (transmitted, punctured + transmitted):
            return replace(start, base=Protograph(start.circulants.counts(), punctured), curves=())
        start = start.base
    matrix = enlarge(start, punctured, transmitted, np.random.default_rng(seed))
    return lift(Protograph(matrix, punctured), length, seed=seed)


def _centre(
    code: Code, rates: Sequence[float], goals_db: Sequence[float] | None, fer: float, errors: int, seed: int
) -> LengthDesign:
    lengths = [message_length(code.h, weight_for_rate(code, rate)) for rate in rates]
    esn0_db = np.array(goals_db or [normal_approximation_db(code.n, k, fer) + 1 for k in lengths])
    for step in range(40):
        measured = _Contest(rates, esn0_db, fer, errors, seed % 2**32 + step).race(code, errors // 4)
        moved = followed(esn0_db, measured, fer, code.n, goals_db is not None)
        if np.abs(moved - esn0_db).max() < 0.03:
            break
        esn0_db = moved
    return LengthDesign(code, esn0_db.tolist(), measured.tolist(), 0)


def _generation(
    best: LengthDesign, goal: Goal, settings: dict[str, Any], budget: Budget, pool: Workers
) -> LengthDesign:
    """Everything random derives from the seed and the generation, so a resumed search takes the same path."""
    assert best.code.base is not None
    seeds = np.random.default_rng([settings["seed"], best.generations]).integers(2**32, 2**62, _CANDIDATES + 1).tolist()
    fer = settings["fer"]
    contest = _Contest(settings["rates"], np.array(best.esn0_db), fer, settings["errors"], seeds.pop(), budget)
    loss_db = min(worst_loss(goal, best.code.base.matrix.copy(), NO_LOSS_YET), NO_LOSS_YET)
    heats = run_all(pool, contest.heat, [(best.code, goal, loss_db, fer, seed) for seed in seeds])
    return after_final(best, heats, 1.05 * fer, contest.final, settings, pool)
