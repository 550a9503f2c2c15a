"""The FER by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006). It needs to know nothing of the code.

Plain simulation gathers failures at a noise level where they are common enough. The level then falls to the
channel's in small steps. At each, the failures are weighed by their new likelihood, resampled when the weights
grow uneven, and moved by a Metropolis step that must leave them failing. The mean weights multiply to the FER.
It can miss a kind of failure that is very rare at the starting level, and then comes out too low.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from mnstream.analysis.floors.trials import Run, Sent, Trials, resampled, run_of

_GATHERING_SHARE = 0.4  # Of a run's time.
_LEAST_PARTICLES, _MOST_VALUES = 24, 1 << 23
# Steps for each standard deviation that the noise's energy has to move by.
_STEPS_PER_SIGMA, _LEAST_STEPS = 10, 24
_ENOUGH_ERRORS = 12  # In each run, for plain simulation to do alone.
_VALUES_AT_ONCE = 300_000
_WANTED_ACCEPTANCE = 0.35
_HIGHEST_DB = 60.0


class Plan(NamedTuple):
    """How much more noise than the channel's a run starts with, and how many failures it carries down."""

    start_db: float
    particles: int
    start_fer: float


def _gather(
    trials: Trials, excess_db: float, seconds: float, enough: float, rng: np.random.Generator
) -> tuple[int, Sent, np.ndarray]:
    """The frames tried, and those that failed, until there are `enough` or the time is up."""
    ends, frames, count = time.monotonic() + seconds, 0, 16
    failures: list[tuple[Sent, np.ndarray]] = []
    while not frames or (time.monotonic() < ends and sum(len(noise) for _, noise in failures) < enough):
        sent, noise = trials.draw(count, rng), trials.noise(count, rng, 10 ** (excess_db / 20))
        failed = trials.fail(sent, noise)
        failures.append((sent[failed], noise[failed]))
        frames, count = frames + count, min(2 * count, max(_VALUES_AT_ONCE // trials.dimensions, 16))
    all_sent, all_noise = zip(*failures, strict=True)
    return (
        frames,
        Sent(np.vstack([each.words for each in all_sent]), np.vstack([each.values for each in all_sent])),
        np.vstack(all_noise),
    )


def _steps(trials: Trials, excess_db: float) -> float:
    return _LEAST_STEPS + _STEPS_PER_SIGMA * math.sqrt(trials.dimensions / 2) * excess_db * math.log(10) / 10


def plan_runs(trials: Trials, run_seconds: float, seconds: float, seed: list[int]) -> Plan:
    """Find, in about `seconds`, the lowest level at which a run gathers as many failures as it can carry."""
    rng, step_db = np.random.default_rng(seed), min(max(9 / math.sqrt(trials.dimensions), 0.1), 0.7)
    excess_db, ends = 0.0, time.monotonic() + seconds
    while not len((found := _gather(trials, excess_db, 0, 1, rng))[2]) and excess_db < _HIGHEST_DB:
        excess_db += step_db * (1 + excess_db / 4)
    began = time.monotonic()
    trials.fail(*found[1:])
    failure_s = (time.monotonic() - began) / max(len(found[2]), 1)
    fer = 1 / found[0]
    while True:
        began = time.monotonic()
        frames, _, noise = _gather(trials, excess_db, max(ends - began, 0) / 2, 12, rng)
        frame_s = max(time.monotonic() - began - len(noise) * failure_s, 1e-9 * frames * trials.dimensions) / frames
        before, fer = fer, max(len(noise), 0.5) / frames
        move_s = 2 * frame_s + 0.4 * min(failure_s, 1000 * frame_s)
        particles = (1 - _GATHERING_SHARE) * run_seconds / (move_s * _steps(trials, excess_db))
        particles = min(max(particles, _LEAST_PARTICLES), _MOST_VALUES / trials.dimensions)
        errors = fer * run_seconds / (frame_s + fer * failure_s)
        if excess_db == 0 and errors >= _ENOUGH_ERRORS:
            return Plan(0.0, round(particles), fer)
        shortfall = particles / (_GATHERING_SHARE * errors)
        if (
            (shortfall > 1 and errors < 4 * _ENOUGH_ERRORS / _GATHERING_SHARE)
            or (shortfall > 1 and excess_db > step_db)
            or excess_db == 0
            or len(noise) < 4
            or time.monotonic() > ends
        ):
            slope = max(math.log(before / fer), 1.0) / step_db
            return Plan(
                max(excess_db + max(math.log(shortfall) / slope, -step_db / 2), 0.0), round(particles), fer * shortfall
            )
        excess_db = max(excess_db - step_db, 0.0)


def run_splitting(trials: Trials, plan: Plan, seconds: float, seed: list[int]) -> Run:
    """One estimate. With a plan that starts at the channel's own level, it is plain simulation."""
    rng, ends = np.random.default_rng(seed), time.monotonic() + 0.95 * seconds
    most = _MOST_VALUES / trials.dimensions
    frames, sent, noise = _gather(
        trials,
        plan.start_db,
        seconds * (_GATHERING_SHARE if plan.start_db else 1),
        min(3 * plan.particles, most) if plan.start_db else most,
        rng,
    )
    fer, weights = len(noise) / frames, np.ones(len(noise))
    if not (plan.start_db and fer):
        return run_of(trials, fer, sent, noise, weights, frames, rng)
    chain, log_variance, steps = _Chains(trials, sent, noise, rng), plan.start_db * math.log(10) / 10, 0
    began, steps_left = time.monotonic(), _steps(trials, plan.start_db)
    while log_variance > 0:
        lower = log_variance * (1 - 1 / steps_left) if steps_left > 1.5 else 0.0
        energies = np.einsum("ij,ij->i", chain.noise, chain.noise).astype(float)
        log_ratios = (
            trials.dimensions * (log_variance - lower) - energies * (math.exp(-lower) - math.exp(-log_variance))
        ) / 2
        moved = weights * np.exp(log_ratios - log_ratios.max())
        fer *= moved.sum() / weights.sum() * math.exp(log_ratios.max())
        weights, log_variance = moved / moved.max(), lower
        if weights.sum() ** 2 < 0.6 * len(weights) * (weights @ weights) or len(weights) != plan.particles:
            chain.keep(resampled(weights, plan.particles, rng))
            weights = np.ones(plan.particles)
        chain.move(steps, math.exp(log_variance))
        steps, steps_left = steps + 1, steps_left - 1
        if steps >= 2:  # The rest of the steps fill the rest of the time.
            now = time.monotonic()
            steps_left = (ends - now) * steps / (now - began)
    return run_of(trials, fer, chain.sent, chain.noise, weights, frames + chain.decoded, rng)


class _Chains:
    """Failing frames, and three kinds of move that keep their distribution."""

    def __init__(self, trials: Trials, sent: Sent, noise: np.ndarray, rng: np.random.Generator) -> None:
        self._trials, self._rng, self.sent, self.noise = trials, rng, sent, noise
        self._turn = 0.25  # The share of fresh noise, tuned as it goes.
        self.decoded = 0

    def keep(self, frames: np.ndarray) -> None:
        self.sent, self.noise = self.sent[frames], self.noise[frames]

    def move(self, step: int, variance: float) -> None:
        if step % 2:
            self._rescale(variance)
        elif step % 6 == 2 and self._trials.matched:
            self._exchange_bits()
        else:
            self._mix_in_noise(variance)

    def _rescale(self, variance: float) -> None:
        """The weights depend on the noise's energy alone, and this changes it fastest."""
        dimensions = self._trials.dimensions
        change = self._rng.standard_normal(len(self.noise)) * 2 / math.sqrt(dimensions / 2)
        energies = np.einsum("ij,ij->i", self.noise, self.noise) / variance
        log_ratios = (dimensions * change - energies * np.expm1(change)) / 2
        frames = np.flatnonzero(self._rng.exponential(size=len(change)) > -log_ratios)
        self._try(frames, self.sent[frames], self.noise[frames] * np.exp(change[frames, None] / 2).astype(np.float32))

    def _mix_in_noise(self, variance: float) -> None:
        """The preconditioned Crank-Nicolson move, which leaves a Gaussian as it is."""
        count = len(self.noise)
        fresh = np.minimum(self._turn * np.exp(self._rng.uniform(-0.7, 0.7, (count, 1))), 1).astype(np.float32)
        noise = self.noise * np.sqrt(1 - fresh**2) + fresh * self._trials.noise(count, self._rng, math.sqrt(variance))
        accepted = self._try(np.arange(count), self.sent, noise)
        self._turn = min(max(self._turn * math.exp(accepted - _WANTED_ACCEPTANCE), 0.01), 1)

    def _exchange_bits(self) -> None:
        """Shuffle a tenth of the matched bits, so that the word changes and its weight does not."""
        group = self._trials.matched
        assert group
        words = self.sent.words.copy()
        places = group.first + self._rng.permutation(group.size)[: max(group.size // 10, 2)]
        words[:, places] = self._rng.permuted(words[:, places], axis=1)
        self._try(np.arange(len(words)), self._trials.send(words), self.noise)

    def _try(self, frames: np.ndarray, sent: Sent, noise: np.ndarray) -> float:
        """Take the proposals that still fail. Returns their share."""
        failed = self._trials.fail(sent, noise)
        taken = frames[failed]
        self.noise[taken] = noise[failed]
        self.sent.words[taken], self.sent.values[taken] = sent.words[failed], sent.values[failed]
        self.decoded += len(frames)
        return float(failed.sum() / max(len(frames), 1))
