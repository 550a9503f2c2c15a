"""Drawing frames from a mixture of pushes, and weighing them by the whole mixture (Owen and Zhou, 2000)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnstream.analysis.floors.pushes import Pushed, Pusher
from mnstream.analysis.floors.trials import Sent, Trials
from mnstream.support.compiled import pointer, summing_kernel
from mnstream.support.elementary import F, exp

_PLAIN_SHARE = 0.01  # Of the frames get no push, which bounds the weights.


@dataclass
class Mixture:
    """Sets of the graph's columns, each with its probability and the depth of its push.

    All cyclic shifts are as likely.
    """

    sets: list[np.ndarray]
    shares: np.ndarray
    depths: np.ndarray


class Failures(NamedTuple):
    """Those among some frames, with each one's true likelihood over that of the mixture."""

    sent: Sent
    noise: np.ndarray
    weights: np.ndarray
    by_set: np.ndarray  # For each set, its share of the weights, of their squares, and of weight times depth reached.


def shifted(columns: np.ndarray, shifts: np.ndarray | int, size: int) -> np.ndarray:
    """Columns, moved round within their circulants."""
    return np.asarray(columns - columns % size + (columns + shifts) % size)


class Sampler:
    """Decodes frames of one mixture."""

    def __init__(self, trials: Trials, pusher: Pusher, mixture: Mixture) -> None:
        self._trials = trials
        self._pusher = pusher
        self._shares = mixture.shares
        self._depths = mixture.depths.astype(F)
        self._size = trials.graph.size
        self._members = np.concatenate(mixture.sets)
        self._starts = np.cumsum([0, *map(len, mixture.sets)])
        self._offsets = (
            np.log((1 - _PLAIN_SHARE) * mixture.shares / self._size) - pusher.log_norms(mixture.sets)
        ).astype(F)

    def failures(self, count: int, small_weight: float, rng: np.random.Generator) -> Failures:
        """Of so many frames. Of those whose weight is sure to be below `small_weight`, a sample stands for all."""
        picks = rng.choice(len(self._depths), count, p=self._shares)
        lengths = np.diff(self._starts)[picks] * (rng.random(count) > _PLAIN_SHARE)
        frames = np.repeat(np.arange(count), lengths)
        within = np.arange(len(frames)) - (np.cumsum(lengths) - lengths)[frames]
        shifts = rng.integers(self._size, size=count)
        chosen = np.zeros((count, len(self._trials.graph.columns)), bool)
        chosen[frames, shifted(self._members[self._starts[picks][frames] + within], shifts[frames], self._size)] = True
        pushed = self._pusher.draw(chosen, rng)
        noise = self._trials.noise(count, rng) + pushed.shift * self._depths[picks, None]
        # The frame's own push alone bounds its weight. Frames far beyond the boundary weigh little, and decode slowly.
        depths = self._depths[picks]
        reach = np.einsum("ij,ij->i", pushed.shift, noise - pushed.shift * depths[:, None] / 2)
        log_bounds = np.where(lengths > 0, -self._offsets[picks] - pushed.log_tilt - depths * reach, np.inf)
        chances = np.exp(np.minimum(log_bounds - math.log(small_weight), 0))
        kept = np.flatnonzero(rng.random(count) < chances)
        failed = kept[self._trials.fail(pushed.sent[kept], noise[kept])] if len(kept) else kept
        own = Pushed(pushed.sent[failed], pushed.shift[failed], pushed.log_tilt[failed])
        factors = np.exp(self._pusher.correction(own, chosen[failed], self._depths[picks[failed]], noise[failed]))
        return Failures(own.sent, noise[failed], *self._weighed(own.sent, noise[failed], factors / chances[failed]))

    def _weighed(self, sent: Sent, noise: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = factors.astype(float)
        by_set = np.zeros((3, len(self._depths)))
        if len(noise):
            # Each circulant twice in a row, so that all shifts of a column lie side by side.
            evidence = np.array(self._pusher.evidence(sent, noise), F).reshape(3, len(noise), -1, self._size)
            doubled = np.ascontiguousarray(np.tile(evidence, 2).reshape(3, len(noise), -1))
            members = self._members + self._members // self._size * self._size
            room = np.empty((3, max(len(self._depths), 3) * self._size), F)
            _weigh(*doubled, members, self._starts, self._depths, self._offsets, self._size, room, weights, by_set)
        return weights, by_set


@summing_kernel
def _weigh(
    harms: np.ndarray,
    tilts: np.ndarray,
    energies: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    depths: np.ndarray,
    offsets: np.ndarray,
    size: int,
    room: np.ndarray,
    weights: np.ndarray,
    by_set: np.ndarray,
) -> None:
    """Divide each weight by the mixture's likelihood ratio, and share it out among the sets that could have drawn
    it.
    """
    sets = len(offsets)
    ratios = room[1, : sets * size]
    masses = np.empty(sets)
    moments = np.empty(sets)
    harm, tilt, energy = pointer(harms), pointer(tilts), pointer(energies)
    depth_of, ratio, total = pointer(room[0]), pointer(room[1]), pointer(room[2])
    for frame in range(len(harms)):
        largest = F(math.log(_PLAIN_SHARE))
        for one in range(sets):
            for at in range(3 * size):
                total[at] = 0
            for member in range(starts[one], starts[one + 1]):
                first = frame * harms.shape[1] + members[member]
                for shift in range(size):
                    total[shift] += harm[first + shift]
                    total[size + shift] += tilt[first + shift]
                    total[2 * size + shift] += energy[first + shift]
            depth = depths[one]
            for shift in range(size):
                pushed = depth * (total[shift] - F(0.5) * depth * total[2 * size + shift])
                ratio[one * size + shift] = offsets[one] + total[size + shift] + pushed
                depth_of[one * size + shift] = total[shift] / (total[2 * size + shift] + F(1e-3))
        largest = max(largest, ratios.max())
        for one in range(sets):
            mass = moment = F(0)
            for shift in range(one * size, (one + 1) * size):
                term = exp(max(ratio[shift] - largest, F(-60)))
                mass += term
                moment += term * depth_of[shift]
            masses[one] = mass
            moments[one] = moment
        whole = masses.sum() + _PLAIN_SHARE * math.exp(-largest)
        weights[frame] *= math.exp(-largest) / whole
        for one in range(sets):
            by_set[0, one] += weights[frame] * masses[one] / whole
            by_set[1, one] += weights[frame] ** 2 * masses[one] / whole
            by_set[2, one] += weights[frame] * moments[one] / whole
