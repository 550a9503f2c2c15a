"""What `threshold` prints under --json, which `plot` reads back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, FiniteFloat, model_validator

from mnstream.analysis.simulation.workers import open_workers, run_all
from mnstream.analysis.theory.ensemble import Ensemble, Source, base_matrix_of, components_of, load_source
from mnstream.analysis.theory.evolution import Evolution, Method
from mnstream.analysis.theory.thresholds import ensemble_for, threshold_of, trajectory, warn_of_instability
from mnstream.channels.memoryless import AWGN, Channel
from mnstream.channels.own import ChannelLike, channel_of
from mnstream.codes.code import Code
from mnstream.codes.protograph import Protograph
from mnstream.codes.roles import PUNCTURED
from mnstream.errors import located
from mnstream.support.arrays import as_numbers
from mnstream.support.records import Tabular


class ThresholdPoint(BaseModel):
    """An ensemble's threshold at one rate. Levels are Es/N0 in dB, except `ebn0_db`, or else probabilities."""

    rate: float = Field(gt=0, lt=8)  # Message bits per symbol.
    ones: FiniteFloat | None = None  # Of a biased source, whose entropy is then the rate.
    threshold_db: FiniteFloat | None = None
    shannon_db: FiniteFloat | None = None
    gap_db: FiniteFloat | None = None
    threshold: FiniteFloat | None = None
    shannon: FiniteFloat | None = None
    window_threshold: FiniteFloat | None = None
    ebn0_db: FiniteFloat | None = None
    stability_db: FiniteFloat | None = None
    window_threshold_db: FiniteFloat | None = None  # Of a coupled ensemble. `threshold_db` is its whole chain's.
    trajectory: list[list[float]] | None = None  # For each iteration, each column's mutual information.

    @model_validator(mode="after")
    def _is_whole(self) -> "ThresholdPoint":
        if None in (self.threshold_db, self.shannon_db, self.gap_db) and None in (self.threshold, self.shannon):
            raise ValueError("a point needs a threshold and a Shannon limit")
        return self


class ThresholdReport(BaseModel, Tabular):
    """What `threshold --out` stores."""

    format: str = "mnstream-thresholds"
    version: int = 3
    channel: str | None = None  # None is Gaussian noise.
    shaped: bool | None = None
    name: str
    base: list[str]
    punctured_columns: list[int] | None = None  # Of an ordinary code, counted from 1.
    memory: int | None = None  # Of a coupled ensemble, like `window`.
    window: int | None = None
    method: Method
    points: list[ThresholdPoint] = Field(min_length=1)

    def records(self) -> list[dict[str, Any]]:
        """One for each rate."""
        shared = {"name": self.name, "method": self.method, "channel": self.channel or "awgn"}
        return [shared | point.model_dump(exclude={"trajectory"}, exclude_none=True) for point in self.points]


def threshold_report(
    base: Source,
    rates: ArrayLike | None = None,
    method: Method | None = None,
    *,
    name: str | None = None,
    trajectory_above_db: float | None = None,
    window: int | None = None,
    channel: ChannelLike = "awgn",
    bits: ArrayLike | None = None,
    ones: ArrayLike | None = None,
) -> ThresholdReport:
    """Thresholds on all cores, and if asked each one's trajectory that far above it.

    A coupled ensemble also gets those of a `window`, which for a code is by default its own. `channel`,
    `bits` and `ones` are those of `threshold`. With a probability for its level, a trajectory runs 1% below it.
    """
    source = load_source(base)
    if window is None and isinstance(source, Code) and source.coupling:
        window = source.coupling.window
    name = name or (source.name if isinstance(source, Code) else "base matrix" if base is source else str(base))
    medium, method = channel_of(channel), method or "de"
    cases: list[dict[str, Any]] = [
        {"rate": None, way: value}
        for way, values in {"rate": rates, "bits": bits, "ones": ones}.items()
        for value in ([] if values is None else as_numbers(values, way))
    ] or [{"rate": None}]
    with located(name), open_workers() as pool:
        windows = [None] if window is None else [None, window]
        tasks = [(ensemble_for(source, window=each, **case), method, medium) for each in windows for case in cases]
        found = run_all(pool, _threshold, tasks)
        warn_of_instability(found)
        points = [_point(each) for each in found[: len(cases)]]
        for point, case in zip(points, cases, strict=True):
            point.ones = case.get("ones")
        for point, windowed in zip(points, map(_point, found[len(cases) :]), strict=False):
            point.window_threshold_db, point.window_threshold = windowed.threshold_db, windowed.threshold
    if trajectory_above_db is not None:
        for point, case in zip(points, cases, strict=True):
            level = (
                0.99 * (point.threshold or 0)
                if point.threshold_db is None
                else point.threshold_db + trajectory_above_db
            )
            point.trajectory = trajectory(source, esn0_db=level, method=method, channel=medium, **case).tolist()
    kind: dict[str, Any] = {
        "channel": None if medium is AWGN else medium.name,
        "shaped": None if bits is None else True,
    }
    protograph = source if isinstance(source, Protograph) else source.base
    if protograph is None:
        assert isinstance(source, Code)
        rows = [" ".join(map(str, row)) for row in base_matrix_of(source)]
        return ThresholdReport(name=name, base=rows, method=method, points=points, **kind)
    punctured = (np.flatnonzero(protograph.column_roles == PUNCTURED) + 1).tolist() if protograph.is_plain else None
    components = components_of(source)
    return ThresholdReport(
        name=name,
        base=protograph.rows(),
        punctured_columns=punctured,
        memory=None if components is None else len(components) - 1,
        window=window,
        method=method,
        points=points,
        **kind,
    )


def _threshold(ensemble: Ensemble, method: Method, channel: Channel) -> Any:
    return threshold_of(Evolution(ensemble, method, None, channel))


def _point(found: Any) -> ThresholdPoint:
    return ThresholdPoint(**found.records()[0])
