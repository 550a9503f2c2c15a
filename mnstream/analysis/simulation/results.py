"""The file of a sweep's results, which is also its checkpoint."""

import csv
import hashlib
import io
import json
from collections.abc import Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mnstream import __version__
from mnstream.analysis.simulation.counting import ChainCounts, Counts
from mnstream.codes.code import Code
from mnstream.codes.curves import CurvePoint
from mnstream.errors import InputError
from mnstream.modulation.interface import bits_of
from mnstream.support.files import PathLike, check_replaceable, read_versioned, write_text, write_versioned

EXTENDABLE = {"rates", "esn0_db", "ebn0_db", "probabilities", "errors", "max_frames", "min_fer"}


class Settings(BaseModel):
    """Everything that the counts depend on. A later run may raise the fields in EXTENDABLE."""

    model_config = ConfigDict(allow_inf_nan=False)

    fingerprint: str
    plain: bool
    n: int = Field(ge=1)
    rates: list[float]
    esn0_db: list[float]
    ebn0_db: list[float] | None = None
    errors: int
    max_frames: int
    min_fer: float
    seed: int
    decoder: str  # "bp" or "composition"; from version 4 also the label of a user's own.
    iterations: int
    schedule: Literal["layered", "flooding"]
    precision: Literal["float32", "mixed"] = "float32"
    variant: str | None = None  # A hash of the roles, rate profiles and coset, where the matrix does not say it all.
    window: int | None = None  # Of a coupled code, like `chain`.
    chain: int | None = None
    # Version 3.
    channel: Literal["awgn", "bec", "bsc", "rayleigh"] = "awgn"
    probabilities: list[float] | None = None  # The levels of a BEC or a BSC.
    modulation: str | None = None  # If it was asked for, and is not BPSK.
    chooses_modulation: bool | None = None  # Each rate has its best.
    checks: dict[str, Any] | None = None  # Version 4: the check rule's options that are not the defaults.
    count: Literal["wrong"] | None = None  # Version 4: a flagged frame with the right message is no error.


class Point(BaseModel):
    """The counts at one rate, in message bits per symbol, and one Es/N0 or probability."""

    model_config = ConfigDict(allow_inf_nan=False)

    rate: float = Field(gt=0)
    weight: int | None = Field(None, ge=1)
    k: int = Field(ge=0)
    modulation: str | None = None  # None is BPSK.
    esn0_db: float | None = None
    ebn0_db: float | None = None
    probability: float | None = None
    counts: ChainCounts | Counts = Counts()
    seconds: float = Field(default=0, ge=0)
    done: bool = False

    @model_validator(mode="after")
    def _counts_fit(self) -> "Point":
        if (self.esn0_db is None or self.ebn0_db is None) == (self.probability is None):
            raise ValueError("a point has either an Es/N0 and an Eb/N0, or a probability")
        self.counts.check()
        return self

    @property
    def level(self) -> float:
        """Its Es/N0 in dB, or its probability."""
        return float(self.probability or 0) if self.esn0_db is None else self.esn0_db

    def summary(self) -> dict[str, Any]:
        """The point as one flat record."""
        speed = self.counts.frames / self.seconds if self.seconds else 0.0
        unused = {name for name in ("modulation", "probability") if getattr(self, name) is None}
        return self.model_dump(exclude={"counts", *unused}) | self.counts.summary() | {"frames_per_s": speed}


class Results(BaseModel):
    """A sweep. It is stored in the lowest version whose readers would not mistake its settings."""

    format: str = "mnstream-results"
    version: int = 4
    mnstream: str = __version__
    code: str
    settings: Settings
    points: list[Point]

    def save(self, path: PathLike) -> None:
        """Write JSON, atomically."""
        write_versioned(path, self)

    def save_csv(self, path: PathLike, force: bool = False) -> None:
        """Write a row for each point. Without `force`, only such a table is replaced."""
        write_csv(path, [{"code": self.code} | point.summary() for point in self.points], force)

    def curves(self) -> tuple[CurvePoint, ...]:
        """The points in the form that a code carries. Of those where every frame failed, the last will do."""
        hopeless = sorted((point for point in self.points if point.counts.fer == 1), key=lambda point: point.level)
        last_hopeless_db = {(point.k, point.modulation): point.level for point in hopeless}
        return tuple(
            CurvePoint(
                weight=point.weight,
                k=None if point.weight else point.k,
                modulation=bits_of(point.modulation) if point.modulation else None,
                esn0_db=point.level,
                frames=point.counts.frames,
                frame_errors=point.counts.frame_errors,
            )
            for point in self.points
            if point.counts.frames and point.level >= last_hopeless_db.get((point.k, point.modulation), point.level)
        )


def check_csv_name(path: PathLike, force: bool) -> None:
    """Refuse to put a table of results in the place of any other file."""
    check_replaceable(path, "a table of results", lambda start: b"esn0_db" in start.partition(b"\n")[0], force)


def write_csv(path: PathLike, summaries: list[dict[str, Any]], force: bool) -> None:
    """A row for each point's summary."""
    check_csv_name(path, force)
    rows = [{name: _as_text(value) for name, value in summary.items()} for summary in summaries]
    for row in rows:
        for rate in ("fer", "ber"):
            row[f"{rate}_low"], row[f"{rate}_high"] = row.pop(f"{rate}_interval")
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writerow({name: _as_text(name) for name in names})
    writer.writerows(rows)
    write_text(path, text.getvalue())


def _as_text(value: Any) -> Any:
    """A spreadsheet would take text that starts with one of these for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def load_results(path: PathLike) -> Results:
    """Read the file that `simulate` wrote, of any version."""
    return read_versioned(path, Results)


def variant_of(code: Code, unsent: Sequence[int] = ()) -> str | None:
    """A hash of what sets a code apart from the paper's scheme on its matrix, if anything does."""
    if not (code.is_plain or code.profile or code.coset or len(unsent)):
        return None
    # A profile without shapings keeps the hash that it had before there were any.
    profile = code.profile and astuple(code.profile)[: 3 if code.profile.shapings else 2]
    facts = (code.roles is not None and code.roles.tolist(), profile, code.coset)
    stream = [code.coupling.window, code.coupling.chain, code.coupling.tails] if code.coupling else []
    return hashlib.sha256(json.dumps([*facts, list(map(int, unsent)), *stream]).encode()).hexdigest()[:16]


def is_of_code(results: Results, code: Code) -> bool:
    """Whether the results were measured on this code, as it is."""
    settings = results.settings
    if (settings.fingerprint.partition("-")[0], settings.plain, settings.n) != (
        code.fingerprint,
        code.is_plain,
        code.n,
    ):
        return False
    return settings.variant == variant_of(code) or (settings.plain and settings.variant is None)


def with_curves(code: Code, path: PathLike) -> Code:
    """The code, carrying the curves in a file of its results."""
    results = load_results(path)
    if not is_of_code(results, code):
        raise InputError(f"{path}: these results are not those of {code.name}; simulate that code")
    is_shaped = code.profile and code.profile.shapings
    if results.settings.channel != "awgn" or any(
        point.modulation and not (is_shaped and point.modulation.startswith("qam")) for point in results.points
    ):
        raise InputError(f"{path}: a code's curves are those of BPSK or shaped QAM on Gaussian noise; simulate those")
    if results.settings.checks or results.settings.decoder not in ("bp", "composition"):
        raise InputError(f"{path}: a code's curves are those of our sum-product decoder; simulate with that")
    how = results.settings.model_dump(
        include={"decoder", "iterations", "schedule", "precision", "seed", "errors", "max_frames", "min_fer"}
    )
    # BPSK and shaped QAM come from separate sweeps, so each replaces only its own curves.
    kinds = {point.modulation is None for point in results.points}
    kept = tuple(point for point in code.curves if (point.modulation is None) not in kinds)
    return replace(code, curves=kept + results.curves(), provenance=code.provenance | {"curves": how})


def check_same_settings(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse to resume a file that was made with other settings."""
    for name, value in wanted.items():
        if stored.get(name) != value:
            raise InputError(
                f"{path} holds a run with other settings ({name} was {stored.get(name)}, and is now {value});"
                " repeat that run's command to resume it, or write to another file"
            )
