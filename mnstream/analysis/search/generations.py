"""What the searches at a fixed length share: their clock, their checkpoint and their result."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from mnstream import __version__
from mnstream.analysis.simulation.stored import check_same_settings
from mnstream.analysis.simulation.workers import Workers, run_all
from mnstream.codes.code import Code
from mnstream.codes.formats.code_file import CodeFile
from mnstream.errors import InputError, Interrupted, check_count
from mnstream.support.files import PathLike, check_writable, read_versioned, write_versioned
from mnstream.support.randomness import MAX_SEED
from mnstream.support.records import Tabular

_FINALISTS = 2
Progress = Callable[[int, str], None]  # Called with the generation and a line about the best so far.


class OutOfTime(Exception):
    """The search's time ran out within a generation, which is then dropped."""


@dataclass(frozen=True)
class Budget:
    """Seconds, or an exact number of generations. It reads the wall clock, so that it holds on a cluster."""

    ends: float
    generations: int | None

    @classmethod
    def of(cls, seconds: float, generations: int | None) -> "Budget":
        """A budget that starts now."""
        if not seconds > 0:
            raise InputError(f"the time budget is {seconds} s; give a positive number")
        if generations is None:
            return cls(time.time() + seconds, None)
        return cls(math.inf, check_count("generations", generations, 0, 10**9))

    @property
    def seconds_left(self) -> float:
        """Infinite for a number of generations."""
        return self.ends - time.time()

    def check(self) -> None:
        """Raise OutOfTime once the time is up."""
        if self.seconds_left < 0:
            raise OutOfTime


UNLIMITED = Budget(math.inf, None)


class Checkpoint(BaseModel):
    """The file from which a search resumes."""

    format: str = "mnstream-design"
    version: int = 1
    settings: dict[str, Any]
    generations: int
    esn0_db: list[float]
    fer: list[float]
    code: CodeFile


@dataclass(frozen=True)
class LengthDesign(Tabular):
    """The best code of a search."""

    code: Code
    esn0_db: list[float]  # For each rate, where the code has about the FER asked for,
    fer: list[float]  # and what was last measured there.
    generations: int

    def records(self) -> list[dict[str, Any]]:
        """One for each rate."""
        return [{"esn0_db": level, "fer": fer} for level, fer in zip(self.esn0_db, self.fer, strict=True)]


def check_targets(rates: Sequence[float], esn0_db: Sequence[float] | None, fer: float, errors: int, seed: int) -> None:
    """Refuse settings that no search can work with."""
    check_count("errors", errors, 8, 10**6)
    check_count("seed", seed, 0, MAX_SEED)
    if not 1e-6 <= fer <= 0.3:
        raise InputError(f"the FER to design for is {fer}; give one from 1e-6 to 0.3")
    if esn0_db is not None and len(esn0_db) != len(rates):
        raise InputError(f"got {len(esn0_db)} values of Es/N0 for {len(rates)} rates; give one for each")


def followed(esn0_db: np.ndarray, measured: np.ndarray, fer: float, length: int, together: bool) -> np.ndarray:
    """A step towards the Es/N0 with the wanted FER. A waterfall steepens with the root of the length."""
    excess = np.log((measured.mean() if together else measured) / fer)
    return np.asarray(esn0_db + np.clip(excess, -2, 4) * min(0.3, 4 / length**0.5))


def after_final(
    best: LengthDesign,
    heats: list[tuple[float, Code | None]],
    bar: float,
    judge: Callable[[Code], tuple[float, np.ndarray]],
    settings: dict[str, Any],
    pool: Workers,
) -> LengthDesign:
    """The next generation's best. The heats' leaders below `bar` meet the last one, and `judge` gives loss and FER."""
    leaders = [code for loss, code in sorted(heats, key=lambda heat: heat[0])[:_FINALISTS] if code and loss < bar]
    entrants = [best.code, *leaders]
    finals = run_all(pool, judge, [(code,) for code in entrants])
    winner = int(np.argmin([loss for loss, _ in finals]))
    measured = finals[winner][1]
    esn0_db = followed(np.array(best.esn0_db), measured, settings["fer"], best.code.n, settings["esn0_db"] is not None)
    return LengthDesign(entrants[winner], esn0_db.tolist(), measured.tolist(), best.generations + 1)


def run_generations(
    first: Callable[[], LengthDesign],
    step: Callable[[LengthDesign], LengthDesign],
    settings: dict[str, Any],
    budget: Budget,
    checkpoint: PathLike | None,
    progress: Progress | None,
) -> LengthDesign:
    """Resume the checkpoint, or start from `first`, and take steps until the budget is spent."""
    name = f"the designed code (n = {settings['length']})"
    if checkpoint is not None and check_writable(checkpoint).exists():
        stored = read_versioned(checkpoint, Checkpoint)
        check_same_settings(Path(checkpoint), stored.settings, {"profiles": None} | settings)
        best = LengthDesign(stored.code.to_code(name), stored.esn0_db, stored.fer, stored.generations)
    else:
        best = first()
    is_interrupted = False
    while budget.generations is None or best.generations < budget.generations:
        try:
            budget.check()
            best = step(best)
        except OutOfTime:
            break
        except KeyboardInterrupt:
            is_interrupted = True
            break
        if checkpoint is not None:
            state: dict[str, Any] = vars(best) | {"code": CodeFile.of(best.code)}
            write_versioned(checkpoint, Checkpoint(settings=settings, **state))
        if progress:
            points = ", ".join(f"{value:.2f}" for value in best.esn0_db)
            progress(best.generations, f"FER {settings['fer']:g} near {points} dB")
    provenance = {"mnstream": __version__, "design": settings, "generations": best.generations}
    best = replace(best, code=replace(best.code, name=name, provenance=provenance))
    if is_interrupted:
        raise Interrupted(best)
    return best
