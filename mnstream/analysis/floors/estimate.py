"""One point's FER from independent runs of the two estimators, with an interval and a verdict."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat
from scipy.special import stdtrit

from mnstream.analysis.floors.bitwise_trials import by_bit
from mnstream.analysis.floors.importance import run_importance, tune_mixture
from mnstream.analysis.floors.splitting import plan_runs, run_splitting
from mnstream.analysis.floors.trials import Run, Trials
from mnstream.analysis.simulation.counting import clopper_pearson
from mnstream.analysis.simulation.workers import Workers
from mnstream.support.arrays import ceil_div

Estimator = Literal["simulation", "splitting", "importance"]
_RUNS = 8  # Of each estimator, at least.
_TUNING_SHARE, _IMPORTANCE_SHARE = 0.16, 0.3
# Runs have a long upper tail, which a few of them show too little of. These were set so that 9 intervals in 10 hold.
_WIDENING = 1.25
# What importance sampling may have missed, where splitting finds about as much, and where it does not.
_UNSEEN_IF_CONFIRMED, _UNSEEN_OTHERWISE = 1.5, 3.0
_WIDEST_TRUSTED = 8.0  # The ratio of an interval's ends.
_DEEPEST_SPLITTING = 1e-6  # Alone, it is trusted down to this share of the FER that it started from.


class StoredRun(BaseModel):
    """One independent run, as a floor file keeps it."""

    method: Estimator
    fer: FiniteFloat = Field(ge=0)
    frames: int = Field(ge=1)
    start_fer: FiniteFloat | None = None  # Of splitting.
    parts: list[tuple[int, int, FiniteFloat]]  # Size, unsatisfied checks and FER.


class Share(BaseModel):
    """What one cause adds to the FER. A codeword's size is its output weight."""

    kind: Literal["codeword", "trapping set", "other"]
    size: int
    unsatisfied: int
    share: FiniteFloat


def more_runs(
    trials: Trials, sets: list[np.ndarray] | None, splits: bool, seconds: float, seed: list[int], pool: Workers
) -> Iterator[StoredRun]:
    """Runs that take about `seconds` on all workers: importance sampling round `sets`, if any, and splitting."""
    count, shared = pool.size * ceil_div(_RUNS, pool.size), pool.share(trials)
    bitwise = None if sets is None else pool.share(by_bit(trials))
    tuning_s = _TUNING_SHARE * seconds * min(pool.size, 2) / 2
    run_s = (1 - _TUNING_SHARE) * seconds * pool.size / count
    importance_s = 0.0 if sets is None else run_s * (_IMPORTANCE_SHARE if splits else 1)
    pending: list[Any] = []
    try:
        pending = [pool.submit(plan_runs, shared, run_s - importance_s, tuning_s, [*seed, 0])] if splits else []
        pending += [] if sets is None else [pool.submit(tune_mixture, bitwise, sets, tuning_s, [*seed, 1])]
        plan = pool.result(pending[0]) if splits else None
        mixture = None if sets is None else pool.result(pending[-1])
        if plan and (mixture is None or not plan.start_db):
            mixture, importance_s = None, 0.0
        jobs: list[tuple[Estimator, tuple[Any, ...]]] = []
        for number in range(count):
            if plan:
                job = (run_splitting, shared, plan, run_s - importance_s, [*seed, 2, number])
                jobs.append(("splitting" if plan.start_db else "simulation", job))
            if mixture:
                jobs.append(("importance", (run_importance, bitwise, mixture, importance_s, [*seed, 3, number])))
        pending = [pool.submit(*job) for _, job in jobs]
        for (method, _), future in zip(jobs, pending, strict=True):
            run: Run = pool.result(future)
            parts = [(*cause, fer) for cause, fer in run.parts.items()]
            start_fer = plan.start_fer if plan and method == "splitting" else None
            yield StoredRun(method=method, fer=run.fer, frames=run.decoded, start_fer=start_fer, parts=parts)
    finally:
        pool.cancel(pending)


def _interval(runs: list[StoredRun]) -> tuple[float, float, float]:
    """The mean of one estimator's runs, and its 95% interval. Longer runs count more."""
    frames, values = np.array([run.frames for run in runs], float), np.array([run.fer for run in runs])
    if runs[0].method == "simulation":
        return float(values @ frames / frames.sum()), *clopper_pearson(round(values @ frames), frames.sum())
    # By their order of magnitude alone, since a run's exact length depends on its result.
    weights = 4.0 ** np.rint(np.log(frames / np.median(frames)) / np.log(4))
    weights /= weights.sum()
    mean, effective = float(values @ weights), 1 / (weights @ weights)
    if mean == 0 or effective < 1.9:
        return mean, 0.0, 1.0
    error = math.sqrt(weights @ (values / mean - 1) ** 2 / (effective - 1))
    spread = _WIDENING * stdtrit(effective - 1, 0.975) * error
    return mean, mean * math.exp(-spread), min(mean * math.exp(spread * (1 + error)), 1.0)


def summarize(runs: list[StoredRun]) -> dict[str, Any]:
    """The fields of a floor's point. Either estimator errs by missing failures, so the higher evidence counts."""
    by_method = {
        method: [run for run in runs if run.method == method] for method in sorted({run.method for run in runs})
    }
    found = {method: _interval(own) for method, own in by_method.items()}
    best = max(found, key=lambda method: found[method][1] * found[method][0])
    is_confirmed = "splitting" in found and found["splitting"][0] > found[best][0] / 2
    unseen = _UNSEEN_IF_CONFIRMED if is_confirmed else _UNSEEN_OTHERWISE
    highs = [
        high * (unseen if method == "importance" else 1)
        for method, (mean, _, high) in found.items()
        if mean or method == best
    ]
    estimate, low, high = found[best][0], max(low for _, low, _ in found.values()), min(max(highs), 1.0)
    doubt = None
    if estimate == 0 or len(by_method[best]) < _RUNS // 2:
        doubt = "the time was too short"
    elif high > _WIDEST_TRUSTED * low:
        doubt = "the runs disagree"
    elif list(found) == ["importance"]:
        doubt = "only failures near known sets are counted"
    elif (
        best == "splitting"
        and "importance" not in found
        and estimate < _DEEPEST_SPLITTING * (by_method[best][0].start_fer or 1)
    ):
        doubt = "splitting alone may miss failures this far down"
    parts = Counter[tuple[int, int]]()
    for run in by_method[best]:
        parts.update({(size, unsatisfied): fer for size, unsatisfied, fer in run.parts})  # type: ignore[misc]
    shares = [
        Share(
            kind="trapping set" if unsatisfied else "codeword" if size else "other",
            size=size,
            unsatisfied=unsatisfied,
            share=fer / parts.total(),
        )
        for (size, unsatisfied), fer in parts.most_common()
    ]
    return {
        "estimate": estimate or None,
        "estimate_low": low,
        "estimate_high": high,
        "doubt": doubt,
        "by_method": {method: list(values) for method, values in found.items()},
        "breakdown": shares,
    }
