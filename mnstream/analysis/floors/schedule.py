"""Sharing one point's time among the estimators, in turns of independent runs on all workers."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mnstream.analysis.floors.estimate import Estimator, StoredRun
from mnstream.analysis.floors.importance import Catalogue, run_importance, sets_behind, tune
from mnstream.analysis.floors.splitting import Plan, plan_runs, run_splitting
from mnstream.analysis.floors.trials import Run, Trials
from mnstream.analysis.simulation.workers import Workers
from mnstream.support.arrays import ceil_div

_IMPORTANCE_RUNS, _SPLITTING_RUNS = 16, 8  # At least.
_PLANNING_SHARE, _TUNING_SHARE = 0.04, 0.22
# Far below the FER that it starts from, splitting only serves to find sets.
_SPLITTING_SHARE, _DEEP_SPLITTING_SHARE, _SPLITTING_REACH = 0.6, 0.2, 1e-5


def _splitting_job(trials: Trials, plan: Plan, seconds: float, seed: list[int]) -> tuple[Run, list[np.ndarray]]:
    """Its failures also show importance sampling the sets that it has missed."""
    run = run_splitting(trials, plan, seconds, seed)
    return run, sets_behind(trials, *run.failures) if run.fer else []


class Schedule:
    """The estimators of one code and rate. Each worker adapts a catalogue of its own, which goes on to the next Es/N0.
    They tell each other of new sets.

    `sets` are those to start importance sampling from, or None to do without it.
    """

    def __init__(self, sets: list[np.ndarray] | None, splits: bool, pool: Workers) -> None:
        self._sets = sets
        self._splits = splits
        self._pool = pool
        self._catalogues = [Catalogue() for _ in range(pool.size)] if sets is not None else []

    def runs(self, trials: Trials, ends: float, seed: list[int]) -> Iterator[tuple[StoredRun, Run]]:
        """Until the time `ends`."""
        shared = self._pool.share(trials)
        seconds = ends - time.monotonic()
        workers = len(self._catalogues) or self._pool.size
        plan = None
        if self._splits:
            run_s = seconds * workers / _SPLITTING_RUNS * (_SPLITTING_SHARE if self._catalogues else 0.9)
            (plan,) = self._all([(plan_runs, shared, run_s, _PLANNING_SHARE * seconds, [*seed, 0])])
        # Where plain simulation is enough, nothing beats it.
        samples = bool(self._catalogues) and not (plan and not plan.start_db)
        if samples:
            given = (self._sets, _TUNING_SHARE * seconds)
            self._catalogues = self._all(
                [(tune, shared, each, *given, [*seed, 1, at]) for at, each in enumerate(self._catalogues)]
            )
        share = _SPLITTING_SHARE
        if plan and samples and max(each.fer for each in self._catalogues) < _SPLITTING_REACH * plan.start_fer:
            share = _DEEP_SPLITTING_SHARE
            plan = plan._replace(particles=max(round(plan.particles * share / _SPLITTING_SHARE), 24))
        turns = ceil_div(_SPLITTING_RUNS, workers)
        found: list[list[np.ndarray]] = [[] for _ in range(workers)]
        for turn in range(turns):
            turn_s = (ends - time.monotonic()) / (turns - turn)
            if turn and turn_s <= 0:
                return
            turn_ends = time.monotonic() + turn_s
            if plan:
                run_s = turn_s * (share if samples else 1)
                jobs = [(_splitting_job, shared, plan, run_s, [*seed, 2, turn, at]) for at in range(workers)]
                for at, (run, sets) in enumerate(self._all(jobs)):
                    found[at] = sets
                    yield _stored("splitting" if plan.start_db else "simulation", run, plan), run
            for left in range(_IMPORTANCE_RUNS // _SPLITTING_RUNS if samples else 0, 0, -1):
                yield from self._importance_turn(
                    shared, found, (turn_ends - time.monotonic()) / left, [*seed, 3, turn, left]
                )
                found = [[] for _ in range(workers)]

    def _importance_turn(
        self, shared: Any, found: list[list[np.ndarray]], seconds: float, seed: list[int]
    ) -> Iterator[tuple[StoredRun, Run]]:
        news = [columns for each in self._catalogues for columns in each.news]
        for each in self._catalogues:
            each.news = []
        jobs = [
            (run_importance, shared, each, found[at] + news, seconds, [*seed, at])
            for at, each in enumerate(self._catalogues)
        ]
        for at, (run, catalogue) in enumerate(self._all(jobs)):
            self._catalogues[at] = catalogue
            if run:
                yield _stored("importance", run, None), run

    def _all(self, jobs: list[Any]) -> list[Any]:
        pending = [self._pool.submit(*job) for job in jobs]
        try:
            return [self._pool.result(future) for future in pending]
        finally:
            self._pool.cancel(pending)


def _stored(method: Estimator, run: Run, plan: Plan | None) -> StoredRun:
    parts = [(*cause, fer) for cause, fer in run.parts.items()]
    start_fer = plan.start_fer if plan and method == "splitting" else None
    return StoredRun(method=method, fer=run.fer, frames=run.decoded, start_fer=start_fer, parts=parts)
