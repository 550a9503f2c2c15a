"""Sweeping a flowgraph over a grid of its variables."""

import itertools
import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.analysis.simulation.counting import Counts
from mnstream.analysis.simulation.graph_results import SweepPoint, SweepResults, SweepSettings, Value
from mnstream.analysis.simulation.points import (
    MAX_FRAMES,
    MAX_POINTS,
    checkpoints,
    chunks,
    has_checkpoint,
    is_done,
    run_point,
)
from mnstream.analysis.simulation.results import check_same_settings
from mnstream.analysis.simulation.workers import Workers, open_workers
from mnstream.errors import InputError, check_count
from mnstream.modulation.interface import bits_of
from mnstream.support.files import PathLike, check_distinct, read_versioned
from mnstream.support.randomness import MAX_SEED
from mnstream.sweeps.trial import Chunk, Trial

log = logging.getLogger("mnstream")
_CHUNK_SHARE = 8  # Starting a graph costs more than a chunk of `simulate`, so chunks grow faster.
_EXTENDABLE = {"over", "errors", "max_frames", "min_fer", "esn0_variable"}


def sweep(
    flowgraph: PathLike,
    over: Mapping[str, Iterable[Value]],
    variables: Mapping[str, Any] | None = None,
    *,
    counter: str | None = None,
    errors: int = 100,
    max_frames: int = 1_000_000,
    min_fer: float = 0.0,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[SweepResults], None] | None = None,
) -> SweepResults:
    """Run a flowgraph that has an error counter at each combination of the values in `over`.

    `variables` are set for all points. The limits and `out` are as in `simulate`. A curve runs along the Es/N0, or
    else along the first variable, and ends below `min_fer`. A block that draws random numbers needs a parameter `seed`.

    >>> points = sweep("loopback", {"esn0": [-8, 0]}, max_frames=50).points
    >>> [(point.variables, point.counts.fer) for point in points]
    [({'esn0': -8}, 1.0), ({'esn0': 0}, 0.0)]
    """
    grid = _checked_grid(over, variables or {}, min_fer)
    name = os.fspath(flowgraph)

    def trial_at(values: dict[str, Value]) -> Trial:
        return Trial(name, dict(variables or {}) | values, counter)

    firsts = {key: values[0] for key, values in grid.items()}
    first = trial_at(firsts)
    for key, values in grid.items():  # A bad value is refused before hours are spent on the good ones.
        for value in dict.fromkeys([*values[1:20], values[-1]]):
            trial_at(firsts | {key: value})
    check_distinct(first.graph._files, [out])
    settings = SweepSettings(
        over=grid,
        fixed={key: str(value) for key, value in (variables or {}).items()},
        counter=first.counter,
        esn0_variable=first.esn0_variable,
        errors=check_count("errors", errors, 1, MAX_FRAMES),
        max_frames=check_count("max_frames", max_frames, 1, MAX_FRAMES),
        min_fer=min_fer,
        seed=check_count("seed", seed, 0, MAX_SEED),
    )
    if not first.is_random:
        log.info("no block of %s has a seed, so each point is one run", name)
    results = _resumed(out, SweepResults(flowgraph=name, settings=settings, points=[]), trial_at)
    with open_workers(workers, scheduler) as pool, checkpoints(results, out, progress) as note:
        for point, trial in _open_points(results, settings, trial_at):
            for _ in _run_point(point, trial, settings, pool):
                note()
    return results


def _checked_grid(
    over: Mapping[str, Iterable[Value]], fixed: Mapping[str, Any], min_fer: float
) -> dict[str, list[Value]]:
    grid = {}
    for name, values in over.items():
        listed = [values] if isinstance(values, Value) else list(values)
        grid[name] = list(dict.fromkeys(each.item() if isinstance(each, np.generic) else each for each in listed))
        if name in fixed:
            raise InputError(f'"{name}" is both swept and set; keep one')
        if not all(
            isinstance(each, str) or (isinstance(each, int | float) and math.isfinite(each)) for each in grid[name]
        ):
            raise InputError(f'the values of "{name}" must be finite numbers or text')
    if not (grid and 0 < math.prod(map(len, grid.values())) <= MAX_POINTS and 0 <= min_fer < 1):
        raise InputError(f"give from 1 to {MAX_POINTS:,} points with --over VAR=LIST, and a min_fer from 0 to below 1")
    return grid


def _resumed(out: PathLike | None, fresh: SweepResults, trial_at: Callable[[dict[str, Value]], Trial]) -> SweepResults:
    """The stored sweep, if there is one, with settings that cover both runs."""
    if out is None or not has_checkpoint(out):
        return fresh
    stored = read_versioned(out, SweepResults)
    old, new = stored.settings, fresh.settings
    check_same_settings(
        Path(out),
        old.model_dump() | {"the variables swept": sorted(old.over)},
        new.model_dump(exclude=_EXTENDABLE) | {"the variables swept": sorted(new.over)},
    )
    for fingerprint, point in {point.fingerprint: point for point in stored.points}.items():
        if trial_at(point.variables).fingerprint != fingerprint:
            raise InputError(
                f"{out} holds points of another version of {fresh.flowgraph}: the graph, a block's code or a file that"
                " it reads has changed; write to another file, or remove this one"
            )
    old.over = {name: list(dict.fromkeys([*values, *new.over[name]])) for name, values in old.over.items()}
    old.errors = max(old.errors, new.errors)
    old.max_frames = max(old.max_frames, new.max_frames)
    old.min_fer = min(old.min_fer, new.min_fer)
    return stored


def _open_points(
    results: SweepResults, asked: SweepSettings, trial_at: Callable[[dict[str, Value]], Trial]
) -> Iterator[tuple[SweepPoint, Trial]]:
    known = {frozenset(point.variables.items()): point for point in results.points}
    is_along_esn0 = asked.esn0_variable in asked.over
    axis = str(asked.esn0_variable) if is_along_esn0 else next(iter(asked.over))
    others = [name for name in asked.over if name != axis]
    for combination in itertools.product(*(asked.over[name] for name in others)):
        last: Any = None  # The value at which the curve has fallen below min_fer.
        for value in asked.over[axis]:
            if last is not None and (not is_along_esn0 or float(value) > float(last)):
                continue
            chosen = dict(zip(others, combination, strict=True)) | {axis: value}
            values = {name: chosen[name] for name in asked.over}
            point = known.get(frozenset(values.items()))
            if point is None or not is_done(point, asked):
                trial = trial_at(values)
                if point is None:
                    point = SweepPoint(variables=values, fingerprint=trial.fingerprint)
                    results.points.append(point)
                point.done = False
                yield point, trial
            if point.counts.fer < asked.min_fer:
                last = value


def _count(trial: Trial, seed: int, errors: int, max_frames: int, start: int, stop: int) -> Chunk:
    def has_enough(counts: Counts) -> bool:
        return counts.frame_errors >= errors or counts.frames >= max_frames

    return trial.count(seed, None if trial.is_sized else has_enough, start, stop)


def _run_point(point: SweepPoint, trial: Trial, settings: SweepSettings, pool: Workers) -> Iterator[None]:
    spans: Iterator[tuple[int, int]]
    if not trial.is_random:
        spans = iter([] if point.drawn else [(0, settings.max_frames)])
    elif trial.is_sized:
        spans = chunks(trial.frame_items, point.drawn, settings.max_frames, trial.chain, _CHUNK_SHARE)
    else:
        spans = ((run, run + 1) for run in itertools.count(point.drawn))
    if pool.is_local and trial.is_sized:
        trial.count(settings.seed, None, 0, 1)  # Compile before the clock starts.
    submit = partial(pool.submit, _count, pool.share(trial), settings.seed, settings.errors, settings.max_frames)
    try:
        for stop, chunk in run_point(point, settings, pool, submit, spans):
            point.drawn = stop
            _note_setting(point, chunk, trial.n)
            yield
    finally:
        trial.stop.set()  # Chunks that are still running are not needed.


def _note_setting(point: SweepPoint, chunk: Chunk, n: int | None) -> None:
    if len(chunk.rows) != 1:
        return
    (row,) = chunk.rows
    point.k = row["k"]
    point.esn0_db = row.get("esn0_db")
    if n and point.k:
        point.rate = point.k * bits_of(row["modulation"] or "bpsk") / n
        point.ebn0_db = None if point.esn0_db is None else point.esn0_db - 10 * math.log10(point.rate)
