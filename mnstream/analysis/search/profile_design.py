"""Searching for a matrix and its rate profiles together, on the simulated FER at one length.

The first generations anneal base matrices from scratch. Later ones change a few edges or shifts of the best
code. Candidates race on the same noise, and the leaders meet the best code in a final on fresh frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnstream.analysis.search.generations import (
    UNLIMITED,
    Budget,
    LengthDesign,
    Progress,
    check_targets,
    followed,
    run_generations,
)
from mnstream.analysis.search.profile_annealing import MAX_ROWS, Goals, Ladder, anneal, first_ladder, nearby
from mnstream.analysis.search.profile_lifting import ladder_of, lift_ladder, with_matched
from mnstream.analysis.simulation.links import CodecLink
from mnstream.analysis.simulation.workers import Workers, open_workers, run_all
from mnstream.analysis.theory import pexit
from mnstream.analysis.theory.limits import llr_variance, normal_approximation_db, shannon_limit_db
from mnstream.channels.awgn import awgn
from mnstream.codes.circulants import divisors
from mnstream.codes.code import Code
from mnstream.codes.construction.lifting import lifting_factor
from mnstream.codes.protograph import MAX_ENTRY, Protograph
from mnstream.coding.word_decoder import WordDecoder
from mnstream.errors import InputError, RunError, check_count
from mnstream.support.files import PathLike

_OPENING_GENERATIONS, _OPENING_CANDIDATES, _CANDIDATES, _FINALISTS = 6, 4, 16, 2
_HOTTEST, _REHEATED, _COLDEST = 0.008, 0.001, 0.0002
_EPOCHS_PER_ROW = 80
_LARGEST_CIRCULANT = 128  # Larger ones repeat each light codeword more often.
# A frame's loss. Slow frames foretell failures, and are more. Wrong codewords fall least with more Es/N0.
_SLOW_LOSS, _FAILED_LOSS, _UNDETECTED_LOSS = 0.2, 0.6, 1.5
_SYMBOLS_AT_ONCE = 300_000


@dataclass(frozen=True)
class _Contest:
    settings: dict[str, Any]
    esn0_db: np.ndarray
    seed: int
    budget: Budget

    def race(self, code: Code, errors: int, bar: float = np.inf) -> tuple[float, np.ndarray]:
        """The mean loss of a frame and each rate's FER, with the default decoder. It stops early above `bar`."""
        lengths = [round(rate * code.n) for rate in self.settings["rates"]]
        limit = int(errors / self.settings["fer"] / len(lengths)) + 1
        decoder, frames, totals = _decoder(code), 0, np.zeros((len(lengths), 2))
        while frames < limit:
            self.budget.check()
            stop = min(limit, frames + max(min(frames // 2, _SYMBOLS_AT_ONCE // code.n), 16))
            totals += [self._losses(decoder, k, self.esn0_db[at], at, frames, stop) for at, k in enumerate(lengths)]
            frames, expected = stop, bar * stop * len(lengths)
            if totals[:, 0].sum() > min(expected + np.sqrt(expected) + 2, 6 * errors):
                break
        return float(totals[:, 0].mean() / frames), (totals[:, 1] + 0.5) / frames

    def _losses(self, decoder: WordDecoder, k: int, esn0_db: float, at: int, start: int, stop: int) -> list[float]:
        """The zero word is sent, so that all candidates meet the same LLRs. The decoder favours no word."""
        symbols = np.ones((stop - start, decoder.code.n), np.float32)
        words = decoder.decode(awgn(symbols, esn0_db, self.seed + at, indices=np.arange(start, stop), llr=True), k)
        undetected = words.converged & words.bits.any(axis=1)
        failed = int(np.count_nonzero(undetected | ~words.converged))
        slow = np.count_nonzero(words.iterations > 3 * _typical_iterations(decoder.code.n))
        return [_SLOW_LOSS * slow + _FAILED_LOSS * failed + _UNDETECTED_LOSS * undetected.sum(), failed]

    def candidate(self, parent: Code | None, seed: int, epochs: int) -> Code | None:
        """Annealed from scratch, or a neighbour of `parent`."""
        rng, settings = np.random.default_rng(seed), self.settings
        goals, kind = self._goals(rng), rng.random()
        if parent is None:
            ladder = first_ladder(settings["punctured"], settings["transmitted"], rng)
            ladder = self._annealed(goals, ladder, np.geomspace(_HOTTEST, _COLDEST, epochs), rng)
        elif kind < 0.05:
            ladder = self._annealed(goals, ladder_of(parent), np.geomspace(_REHEATED, _COLDEST, epochs // 8), rng)
        elif kind < 0.85:
            ladder = nearby(goals, ladder_of(parent), rng.exponential(0.003), int(rng.integers(2**32)))
        else:
            ladder = ladder_of(parent)
        return lift_ladder(ladder, settings["length"], settings["prelift"], rng, parent)

    def heat(self, parent: Code | None, seed: int, bar: float) -> tuple[float, Code | None]:
        """A candidate, and its loss in a short race."""
        code = self.candidate(parent, seed, _EPOCHS_PER_ROW * self.settings["transmitted"])
        return (self.race(code, self.settings["errors"] // 4, bar)[0], code) if code else (np.inf, None)

    def _annealed(self, goals: Goals, ladder: Ladder, temperatures: np.ndarray, rng: np.random.Generator) -> Ladder:
        for some in np.array_split(temperatures, len(temperatures) // 20 + 1):
            self.budget.check()
            ladder = anneal(goals, ladder, some, int(rng.integers(2**32)))
        return ladder

    def _goals(self, rng: np.random.Generator) -> Goals:
        """PEXIT knows no length, so each goal gives up some of what the length costs. How much is drawn."""
        length, rows = self.settings["length"], self.settings["transmitted"]
        order = np.argsort(self.settings["rates"])
        rates = np.array(self.settings["rates"])[order]
        shannon_db = shannon_limit_db(rates)
        length_db = normal_approximation_db(length, np.rint(rates * length).astype(int), 1e-3) - shannon_db
        gaps_db = self.esn0_db[order] - shannon_db - rng.uniform(0.3, 1.0) * length_db
        columns = np.unique(np.rint(rates * rows).astype(int))
        variances = [llr_variance(shannon_limit_db(rate) + np.interp(rate, rates, gaps_db)) for rate in columns / rows]
        iterations = _typical_iterations(length) * rng.uniform(0.85, 1.4)
        return Goals(pexit.dual_table(), columns, np.array(variances), iterations, self.settings["max_entry"])

    def matched_against_shortened(self, code: Code, number: int) -> dict[str, Any]:
        """Frame errors both ways, with one group half full."""
        assert code.profile
        size, order = code.profile.groups[0].size, np.argsort(self.settings["rates"])
        k = number * size + size // 2
        esn0_db = np.interp(np.log(k / code.n), np.log(self.settings["rates"])[order], self.esn0_db[order])
        # Well up the waterfall, where errors are cheap to count.
        settings = self.settings | {"rates": [k / code.n], "fer": 0.03}
        contest = replace(
            self,
            settings=settings,
            esn0_db=followed(np.array([esn0_db]), np.array([self.settings["fer"]]), 0.03, code.n, True),
        )
        frames = int(self.settings["errors"] / 0.03)
        counts = [
            _frame_errors(each, k, contest.esn0_db[0], self.seed, frames) for each in (code, with_matched(code, number))
        ]
        return {"k": k, "frames": frames, "shortened": counts[0], "matched": counts[1]}


def _frame_errors(code: Code, k: int, esn0_db: float, seed: int, frames: int) -> int:
    return CodecLink(code, k=k, precision="mixed").count(esn0_db, seed, 0, frames).frame_errors


def _decoder(code: Code) -> WordDecoder:
    return WordDecoder(replace(code, coset=False), None, 100, "layered", "mixed")


def _typical_iterations(length: int) -> float:
    """Layered PEXIT cut off here ranked codes best at n = 1200 and 12,000."""
    return float(1.55 * length ** (1 / 3))


def design_with_profiles(
    punctured: int,
    transmitted: int,
    rates: Sequence[float],
    length: int,
    *,
    fer: float = 3e-3,
    esn0_db: Sequence[float] | None = None,
    errors: int = 400,
    max_entry: int = 1,
    start: Code | None = None,
    seed: int = 0,
    seconds: float = 600,
    generations: int | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> LengthDesign:
    """As `design_for_length`, for a code with rate profiles. A `start` is a code from an earlier such search."""
    check_targets(rates, esn0_db, fer, errors, seed)
    budget = Budget.of(seconds, generations)
    check_count("the number of transmitted columns", transmitted, 4, MAX_ROWS)
    check_count("the number of punctured columns", punctured, 1, transmitted - 1)
    check_count("the largest entry", max_entry, 1, MAX_ENTRY)
    factor = lifting_factor(Protograph(np.full((transmitted, punctured + transmitted), max_entry), punctured), length)
    if not len(rates) or not all(factor <= round(rate * length) <= punctured * factor for rate in rates):
        raise InputError(
            f"give rates from {1 / transmitted:.3g} to {punctured / transmitted:.3g}, as these columns carry"
        )
    prelift = next(
        each for each in divisors(factor) if factor // each <= _LARGEST_CIRCULANT or each * transmitted > 200
    )
    if start is not None and not _fits(start, punctured, transmitted, length, prelift):
        raise InputError("with --profiles, the start must come from such a search with the same columns and length")
    settings = {
        "profiles": True,
        "punctured": punctured,
        "transmitted": transmitted,
        "rates": list(rates),
        "length": length,
        "prelift": prelift,
        "fer": fer,
        "esn0_db": None if esn0_db is None else list(esn0_db),
        "errors": errors,
        "max_entry": max_entry,
        "start": start and start.fingerprint,
        "seed": seed,
    }
    with open_workers(workers, scheduler) as pool:
        best = run_generations(
            lambda: _first(settings, start),
            lambda best: _generation(best, settings, budget, pool),
            settings,
            budget,
            checkpoint,
            progress,
        )
        if start is not None:
            best.code.provenance["started_from"] = start.provenance
        return _with_winning_groups(best, settings, pool)


def _fits(start: Any, punctured: int, transmitted: int, length: int, prelift: int) -> bool:
    if not (isinstance(start, Code) and start.profile and start.base and start.circulants):
        return False
    found = (len(start.profile.groups), start.base.matrix.shape, start.n, start.circulants.shape[0])
    return found == (punctured, (transmitted, punctured + transmitted), length, transmitted * prelift)


def _first(settings: dict[str, Any], start: Code | None) -> LengthDesign:
    """A briefly annealed code, and the Es/N0 at which it has the FER asked for."""
    length, fer, goals_db = settings["length"], settings["fer"], settings["esn0_db"]
    limits_db = [normal_approximation_db(length, round(rate * length), fer) for rate in settings["rates"]]
    contest = _Contest(settings, np.array(goals_db or np.add(limits_db, 0.7)), settings["seed"] % 2**32, UNLIMITED)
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
    opening = best.generations < _OPENING_GENERATIONS and not settings["start"]
    count = _OPENING_CANDIDATES if opening else _CANDIDATES
    seeds = np.random.default_rng([settings["seed"], best.generations]).integers(2**32, 2**62, count + 2).tolist()
    heats, final = (_Contest(settings, np.array(best.esn0_db), seeds.pop(), budget) for _ in range(2))
    ((bar, _),) = run_all(pool, heats.race, [(best.code, settings["errors"] // 4)])
    raced = run_all(pool, heats.heat, [(None if opening else best.code, seed, bar) for seed in seeds])
    leaders = [code for loss, code in sorted(raced, key=lambda heat: heat[0])[:_FINALISTS] if loss < bar]
    entrants = [best.code, *leaders]
    finals = run_all(pool, final.race, [(code, settings["errors"]) for code in entrants])
    winner = int(np.argmin([loss for loss, _ in finals]))
    measured = finals[winner][1]
    esn0_db = followed(final.esn0_db, measured, settings["fer"], best.code.n, settings["esn0_db"] is not None)
    return LengthDesign(entrants[winner], esn0_db.tolist(), measured.tolist(), best.generations + 1)


def _with_winning_groups(best: LengthDesign, settings: dict[str, Any], pool: Workers) -> LengthDesign:
    """Match each group for which that beats shortening by two standard deviations."""
    contest, code = _Contest(settings, np.array(best.esn0_db), settings["seed"] % 2**32, UNLIMITED), best.code
    numbers = range(1, settings["punctured"]) if code.n >= 4 * settings["transmitted"] else range(0)
    trials = run_all(pool, contest.matched_against_shortened, [(code, number) for number in numbers])
    for number, trial in zip(numbers, trials, strict=True):
        if trial["shortened"] - trial["matched"] > 2 * np.sqrt(trial["shortened"] + trial["matched"]):
            code = with_matched(code, number)
    code.provenance["half_full_groups"] = trials
    return replace(best, code=code)
