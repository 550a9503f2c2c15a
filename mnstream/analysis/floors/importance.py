"""The FER by importance sampling round sets of bits (Richardson, 2003; Cole, Wilson, Hall and Giallorenzi, 2006).

Each frame picks a set, and its noise is pushed against that set's bits. A failure counts with its true likelihood
over that of the whole mixture. The sets are light codewords, small trapping sets, and what failures end in. Between
rounds the mixture adapts, by cross-entropy: sets that have added much are picked more often, their depths move to
those of their failures, and failures that no set explained well become sets. A round's estimate is unbiased whatever
came before it. But failures far from every set are all but never drawn, so a short run tends to come out low.
"""

import time
from typing import NamedTuple

import numpy as np

from mnstream.analysis.floors.mixture import Mixture, Sampler, shifted
from mnstream.analysis.floors.pushes import pusher_for
from mnstream.analysis.floors.trials import LARGEST_SET, Run, Sent, Trials, resampled, run_of
from mnstream.support.elementary import F

_MOST_SHIFTED_SETS, _LEAST_SETS = 60_000, 300
_EXPLORING_SHARE = 0.3  # Go by a set's distance, and not by what it has added so far.
_DEEPEST = 3.2  # In margins. A depth of 1 is the boundary of a codeword.
_TUNING_ROUNDS = 6
_KEPT_FAILURES = 48
_SMALL_WEIGHT = 3.0  # In units of the FER.
_MEMORY = 0.7  # What the earlier rounds count, beside the latest.
_VALUES_AT_ONCE = 150_000


class Catalogue:
    """The sets so far, without cyclic shifts of one another, and what is known of each. It serves any Es/N0."""

    def __init__(self) -> None:
        self.sets: list[np.ndarray] = []
        self.depths = np.zeros(0)
        self.added = np.zeros(0)  # Its share of the FER in recent rounds.
        self.fer = 0.0  # A recent estimate at this Es/N0, which one heavy sample does not move far.
        self.news: list[np.ndarray] = []  # The sets that its own failures have shown since this was last read.
        self._seen: set[bytes] = set()

    def add(self, trials: Trials, sets: list[np.ndarray], rng: np.random.Generator, ends: float) -> None:
        """The first of some sets, as many as there is time for."""
        for first in range(0, len(sets), 128):
            new = [each for each in sets[first : first + 128] if self._is_new(each, trials.graph.size)]
            masks = np.zeros((len(new), len(trials.graph.columns)), bool)
            for mask, columns in zip(masks, new, strict=True):
                mask[columns] = True
            depths = np.ones(len(new))
            is_open = (trials.graph.matrix @ masks.T.astype(np.int32) % 2).any(axis=0)
            if is_open.any():
                depths[is_open] = _boundaries(trials, masks[is_open], rng)
            self.sets += [columns for columns, depth in zip(new, depths, strict=True) if depth < _DEEPEST]
            self.depths = np.append(self.depths, depths[depths < _DEEPEST])
            if time.monotonic() > ends:
                break
        self.added = np.pad(self.added, (0, len(self.sets) - len(self.added)))

    def _is_new(self, columns: np.ndarray, size: int) -> bool:
        anchors = columns[columns // size == columns.min() // size]
        label = min(np.sort(shifted(columns, -anchor, size)).astype(np.int64).tobytes() for anchor in anchors.tolist())
        is_new = label not in self._seen
        self._seen.add(label)
        return is_new

    def mixture(self, trials: Trials) -> tuple[Mixture, np.ndarray]:
        """Of the most promising sets, and their numbers."""
        pusher = pusher_for(trials)
        distances = np.array([pusher.energies[columns].sum() for columns in self.sets]) * self.depths**2 / 2
        distances += pusher.distances(self.sets)
        guesses = np.exp(-0.7 * (distances - distances.min())) + 1e-12
        known = self.added / max(self.added.sum(), 1e-300)
        shares = _EXPLORING_SHARE * guesses / guesses.sum() + (1 - _EXPLORING_SHARE) * known
        best = np.argsort(-shares)[: max(_MOST_SHIFTED_SETS // trials.graph.size, _LEAST_SETS)]
        shares = shares[best] + 0.1 * shares.sum() / len(best)
        return Mixture([self.sets[at] for at in best], shares / shares.sum(), self.depths[best]), best


def _boundaries(trials: Trials, masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The least push on each set that makes a quick decoder fail, by bisection. Noise elsewhere lowers it a little."""
    pushed = pusher_for(trials).draw(masks, rng)
    noise = trials.noise(len(masks), rng, 0.5) * (pushed.shift == 0)
    low = np.full(len(masks), 0.6)
    high = np.full(len(masks), _DEEPEST)
    for _ in range(5):
        middle = (low + high) / 2
        failed = trials.fail(pushed.sent, noise + pushed.shift * middle[:, None].astype(F), trials.quick_decoder)
        low = np.where(failed, low, middle)
        high = np.where(failed, middle, high)
    return np.where(high < _DEEPEST, np.maximum(0.9 * low, 0.8), np.inf)


class _Round(NamedTuple):
    frames: int
    total: float  # Of the failures' weights.
    sent: Sent  # A sample of the failures, by weight.
    noise: np.ndarray


def _round(trials: Trials, catalogue: Catalogue, ends: float, rng: np.random.Generator) -> _Round:
    """Sample until the time `ends`, and then adapt the catalogue."""
    mixture, numbers = catalogue.mixture(trials)
    sampler = Sampler(trials, pusher_for(trials), mixture)
    frames, count, total = 0, 16, 0.0
    by_set = np.zeros((3, len(numbers)))
    kept = trials.draw(_KEPT_FAILURES, rng)
    kept_noise = np.zeros((_KEPT_FAILURES, trials.dimensions), F)
    while not frames or time.monotonic() < ends:
        found = sampler.failures(count, max(_SMALL_WEIGHT * catalogue.fer, 1e-300), rng)
        frames += count
        total += found.weights.sum()
        by_set += found.by_set
        if found.weights.sum() > 0:
            slots = np.flatnonzero(rng.random(_KEPT_FAILURES) * total < found.weights.sum())
            taken = rng.permutation(resampled(found.weights, _KEPT_FAILURES, rng))[slots]
            kept.words[slots] = found.sent.words[taken]
            kept.values[slots] = found.sent.values[taken]
            kept_noise[slots] = found.noise[taken]
        count = min(2 * count, max(_VALUES_AT_ONCE // trials.dimensions, 16))
    if total > 0:
        _adapt(catalogue, numbers, by_set / [[total], [total**2], [total]], frames)
        distinct = np.unique(kept_noise[:, 0], return_index=True)[1]
        catalogue.fer = min(total / frames, 2 * catalogue.fer or 1.0)
        known = len(catalogue.sets)
        catalogue.add(trials, sets_behind(trials, kept[distinct], kept_noise[distinct]), rng, 0)
        catalogue.news += catalogue.sets[known:]
    else:
        catalogue.depths = np.minimum(1.1 * catalogue.depths, _DEEPEST)
    return _Round(frames, total, kept, kept_noise)


def _adapt(catalogue: Catalogue, numbers: np.ndarray, by_set: np.ndarray, frames: int) -> None:
    """A depth moves towards the mean of its failures, as far as their number bears that out."""
    added, squares, moments = by_set
    catalogue.added *= _MEMORY
    catalogue.added[numbers] += added
    failures = np.minimum(added**2 / np.maximum(squares, 1e-300), added * frames)
    change = moments / np.maximum(added, 1e-300) - catalogue.depths[numbers]
    catalogue.depths[numbers] = np.clip(catalogue.depths[numbers] + change * failures / (failures + 3), 0.3, _DEEPEST)


def sets_behind(trials: Trials, sent: Sent, noise: np.ndarray) -> list[np.ndarray]:
    """The columns that some failures have wrong, where those are few."""
    wrong = trials.wrong_columns(sent, noise)[0]
    return [np.flatnonzero(mask) for mask in wrong if 0 < mask.sum() <= 3 * LARGEST_SET]


def _neighbours(trials: Trials, catalogue: Catalogue, rng: np.random.Generator, ends: float) -> list[np.ndarray]:
    """Harmful sets overlap. A hard push on part of a known one, with noise on the rest, often ends in another."""
    mixture = catalogue.mixture(trials)[0]
    pusher = pusher_for(trials)
    count = max(_VALUES_AT_ONCE // trials.dimensions // 2, 8)
    found: list[np.ndarray] = []
    while time.monotonic() < ends:
        masks = np.zeros((count, len(trials.graph.columns)), bool)
        for mask, pick in zip(masks, rng.choice(len(mixture.sets), count, p=mixture.shares), strict=True):
            mask[mixture.sets[pick]] = rng.random(len(mixture.sets[pick])) < 0.5
        pushed = pusher.draw(masks, rng)
        noise = trials.noise(count, rng) + pushed.shift * rng.uniform(1.8, 3.2, (count, 1)).astype(F)
        failed = trials.fail(pushed.sent, noise, trials.quick_decoder)
        if failed.any():
            found += sets_behind(trials, pushed.sent[failed], noise[failed])
    # The nearest to a codeword first.
    return sorted(found, key=lambda each: pusher.energies[each].sum())


def tune(trials: Trials, catalogue: Catalogue, sets: list[np.ndarray], seconds: float, seed: list[int]) -> Catalogue:
    """Take in some sets of the graph's columns, the likeliest first, and adapt in rounds that count for nothing."""
    rng = np.random.default_rng(seed)
    ends = time.monotonic() + seconds
    catalogue.fer = 0.0
    catalogue.add(trials, sets, rng, ends - 0.75 * seconds)
    for left in range(_TUNING_ROUNDS if catalogue.sets else 0, 0, -1):
        known = len(catalogue.sets)
        search_ends = time.monotonic() + 0.4 * (ends - time.monotonic()) / left
        catalogue.add(trials, _neighbours(trials, catalogue, rng, search_ends), rng, 0)
        catalogue.news += catalogue.sets[known:]
        if (now := time.monotonic()) < ends:
            _round(trials, catalogue, now + 0.85 * (ends - now) / left, rng)
    return catalogue


def run_importance(
    trials: Trials, catalogue: Catalogue, sets: list[np.ndarray], seconds: float, seed: list[int]
) -> tuple[Run | None, Catalogue]:
    """One estimate, and the catalogue after it. `sets` are new ones that another method has found."""
    rng = np.random.default_rng(seed)
    ends = time.monotonic() + 0.92 * seconds
    catalogue.add(trials, sets, rng, ends - 0.8 * seconds)
    if not catalogue.sets:
        return None, catalogue
    found = _round(trials, catalogue, ends, rng)
    return run_of(
        trials, found.total / found.frames, found.sent, found.noise, np.ones(_KEPT_FAILURES), found.frames, rng
    ), catalogue
