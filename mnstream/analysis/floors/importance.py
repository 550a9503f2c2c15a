"""The FER by importance sampling round known sets of bits (Richardson, 2003; Cole, Wilson, Hall and Giallorenzi, 2006).

Each frame picks a set and one of its cyclic shifts. Its noise is pushed against the sent bits of that set, and a
matched word gets more ones there. A failure counts with its true likelihood over that of the whole mixture.
The sets are light codewords, small trapping sets, and what failures end in. Trial rounds tune how often each
is picked and how hard it is pushed. Failures far from every set are all but never drawn, so it can come out too low.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from mnstream.analysis.floors.trials import LARGEST_SET, Run, Sent, Trials, resampled, run_of
from mnstream.analysis.theory.pairwise import log_binomial
from mnstream.coding.rate_profile import frame_columns
from mnstream.coding.word_decoder import WordDecoder
from mnstream.shaping.weights import prior_llr
from mnstream.support.compiled import pointer, summing_kernel
from mnstream.support.elementary import F, exp

_MOST_SHIFTED_SETS, _LEAST_SETS = 40_000, 300
_PLAIN_SHARE = 0.01  # Of the frames get no push, which bounds the weights.
_EXPLORING_SHARE = 0.3  # Go by a set's distance, and not by what it has added so far.
_HARDEST_PUSH = 3.2  # In margins: what turns an LLR's sign. A push of 1 is the boundary of a codeword.
_TUNING_ROUNDS, _SEARCH_ITERATIONS = 5, 25
_VALUES_AT_ONCE = 150_000


@dataclass
class Mixture:
    """Sets of the graph's columns, each with its probability and its push."""

    sets: list[np.ndarray]
    shares: np.ndarray
    pushes: np.ndarray


class _Sampler:
    """Draws from a mixture, and weighs what it drew."""

    def __init__(self, trials: Trials, mixture: Mixture) -> None:
        self._trials, self._mixture, graph, self._size = trials, mixture, trials.graph, trials.graph.size
        self._members = np.concatenate(mixture.sets)
        self._starts = np.cumsum([0, *map(len, mixture.sets)])
        self._places = _places_in_graph(trials)
        count, self._margins = len(self._places), trials.margins
        self._gathering = csr_array((-self._margins, (self._places, np.arange(count))), (len(graph.columns), count))
        self._matched = trials.matched.size if trials.matched else 0  # They come first in the graph.
        self._tilt = float(prior_llr(self._matched, trials.fill.weight)) if self._matched else 0.0
        self._inputs = np.add.reduceat(self._members < self._matched, self._starts[:-1])
        self._ones = {inputs: self._log_ones(inputs) for inputs in np.unique(self._inputs).tolist()}
        self._depths = mixture.pushes.astype(F)
        sent = np.add.reduceat(
            _energies(trials)[_shifted(self._members[:, None], np.arange(self._size), self._size)], self._starts[:-1]
        )
        totals = {inputs: logsumexp(log_ones) for inputs, log_ones in self._ones.items()}
        own = np.log((1 - _PLAIN_SHARE) * mixture.shares / self._size) - [
            totals[inputs] for inputs in self._inputs.tolist()
        ]
        self._offsets = (own[:, None] - sent * self._depths[:, None] ** 2 / 2).astype(F)
        self._sent = np.maximum(sent, 1e-3).astype(F)

    def _log_ones(self, inputs: int) -> np.ndarray:
        """For each number of ones among so many matched bits: its probability, times the tilt, as a logarithm."""
        ones, weight, size = np.arange(inputs + 1), self._trials.fill.weight, self._matched
        ways = log_binomial(weight, ones) + log_binomial(size - weight, inputs - ones) - log_binomial(size, inputs)
        return np.asarray(ways + self._tilt * ones)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Sent, np.ndarray]:
        trials = self._trials
        sent, noise = trials.draw(count, rng), trials.noise(count, rng)
        picks = rng.choice(len(self._depths), count, p=self._mixture.shares)
        pushes = np.zeros((count, len(trials.graph.columns)), F)
        lengths = np.diff(self._starts)[picks] * (rng.random(count) > _PLAIN_SHARE)
        frames = np.repeat(np.arange(count), lengths)
        members = self._members[
            self._starts[picks][frames] + np.arange(len(frames)) - (np.cumsum(lengths) - lengths)[frames]
        ]
        pushes[frames, _shifted(members, rng.integers(self._size, size=count)[frames], self._size)] = self._depths[
            picks
        ][frames]
        if trials.matched:
            sent = trials.send(self._tilted(sent.words, pushes[:, : self._matched] > 0, rng))
        return sent, noise - pushes.take(self._places, axis=1) * self._margins

    def _tilted(self, words: np.ndarray, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Random words of the right weight, with the tilted number of ones among the chosen bits."""
        assert self._trials.matched
        inputs, weight, draws = chosen.sum(axis=1), self._trials.fill.weight, rng.random(chosen.shape, F)
        ones = np.zeros(len(words), np.int64)
        for count in np.unique(inputs[inputs > 0]).tolist():
            odds = np.exp(self._ones[count] - logsumexp(self._ones[count]))
            ones[inputs == count] = rng.choice(count + 1, np.count_nonzero(inputs == count), p=odds)
        # In this order the chosen bits come first, and both kinds are shuffled.
        order, ranks = np.argsort(draws - chosen, axis=1), np.arange(self._matched)
        bits = (ranks < ones[:, None]) | ((ranks >= inputs[:, None]) & (ranks < (inputs + weight - ones)[:, None]))
        np.put_along_axis(words[:, self._trials.matched.first :][:, : self._matched], order, bits, axis=1)
        return words

    def weigh(self, sent: Sent, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's weight; and for each set, the sums of weight, of its square and of weight times push."""
        if not len(noise):
            return np.zeros(0), np.zeros((3, len(self._depths)))
        sums = np.zeros((2, len(noise), len(self._trials.graph.columns)), F)
        sums[0] = (self._gathering @ noise.T).T
        if self._trials.matched:
            sums[1][:, : self._matched] = self._tilt * sent.words[:, self._trials.matched.first :][:, : self._matched]
        # Each circulant twice in a row, so that all shifts of a column lie side by side.
        doubled = np.tile(sums.reshape(2, len(noise), -1, self._size), 2).reshape(2, len(noise), -1)
        members = self._members + self._members // self._size * self._size
        weights, by_set = np.empty(len(noise)), np.zeros((3, len(self._depths)))
        _weigh(doubled[0], doubled[1], members, self._starts, self._depths, self._offsets, self._sent, weights, by_set)
        return weights, by_set


def _shifted(columns: np.ndarray, shifts: np.ndarray | int, size: int) -> np.ndarray:
    return np.asarray(columns - columns % size + (columns + shifts) % size)


def _places_in_graph(trials: Trials) -> np.ndarray:
    """The graph's column behind each bit of a frame."""
    place = np.zeros(len(trials.code.column_roles), np.int64)
    place[trials.graph.columns] = np.arange(len(trials.graph.columns))
    return np.asarray(place[frame_columns(trials.code, trials.fill)])


def _energies(trials: Trials) -> np.ndarray:
    """For each of the graph's columns, the squared margins of the bits that send it."""
    return np.bincount(_places_in_graph(trials), trials.margins**2, len(trials.graph.columns))


@summing_kernel
def _weigh(
    harms: np.ndarray,
    tilts: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    depths: np.ndarray,
    offsets: np.ndarray,
    sent: np.ndarray,
    weights: np.ndarray,
    by_set: np.ndarray,
) -> None:
    """A shifted set's log-likelihood ratio is its offset, plus its depth times its noise, plus its ones' tilt."""
    sets, size = offsets.shape
    pushed, ratios = np.empty((sets, size), F), np.empty((sets, size), F)
    masses, moments = np.empty(sets), np.empty(sets)
    harm, tilt, push, ratio = pointer(harms), pointer(tilts), pointer(pushed), pointer(ratios)
    for frame in range(len(harms)):
        largest = F(math.log(_PLAIN_SHARE))
        for one in range(sets):
            row = one * size
            for shift in range(size):
                push[row + shift], ratio[row + shift] = 0, offsets[one, shift]
            for member in range(starts[one], starts[one + 1]):
                first = frame * harms.shape[1] + members[member]
                for shift in range(size):
                    push[row + shift] += harm[first + shift]
                    ratio[row + shift] += tilt[first + shift] + depths[one] * harm[first + shift]
        largest = max(largest, ratios.max())
        for one in range(sets):
            mass = moment = F(0)
            for shift in range(size):
                term = exp(max(ratios[one, shift] - largest, F(-60)))
                mass, moment = mass + term, moment + term * pushed[one, shift] / sent[one, shift]
            masses[one], moments[one] = mass, moment
        total = masses.sum() + _PLAIN_SHARE * math.exp(-largest)
        weight = weights[frame] = math.exp(-largest) / total
        for one in range(sets):
            by_set[0, one] += weight * masses[one] / total
            by_set[1, one] += weight**2 * masses[one] / total
            by_set[2, one] += weight * moments[one] / total


def _sample(
    sampler: _Sampler, trials: Trials, seconds: float, rng: np.random.Generator
) -> tuple[int, float, np.ndarray, Sent, np.ndarray]:
    """The frames drawn, the sum of the failures' weights, the sums by set, and a sample of failures by weight."""
    ends, frames, count, total, by_set = time.thread_time() + seconds, 0, 32, 0.0, np.zeros(1)
    kept_sent, kept_noise = trials.draw(48, rng), np.zeros((48, trials.dimensions), F)
    while not frames or time.thread_time() < ends:
        sent, noise = sampler.draw(count, rng)
        failed = trials.fail(sent, noise)
        weights, more = sampler.weigh(sent[failed], noise[failed])
        total, by_set, frames = total + weights.sum(), by_set + more, frames + count
        if weights.sum() > 0:
            slots = np.flatnonzero(rng.random(48) * total < weights.sum())
            taken = np.flatnonzero(failed)[rng.permutation(resampled(weights, 48, rng))[slots]]
            kept_sent.words[slots], kept_sent.values[slots], kept_noise[slots] = (
                sent.words[taken],
                sent.values[taken],
                noise[taken],
            )
        count = min(2 * count, max(_VALUES_AT_ONCE // trials.dimensions, 16))
    return frames, total, by_set, kept_sent, kept_noise


def run_importance(trials: Trials, mixture: Mixture, seconds: float, seed: list[int]) -> Run:
    """One estimate."""
    rng = np.random.default_rng(seed)
    frames, total, _, sent, noise = _sample(_Sampler(trials, mixture), trials, seconds, rng)
    return run_of(trials, total / frames, sent, noise, np.ones(len(noise)), frames, rng)


class _Catalogue:
    """The sets so far, without cyclic shifts of one another."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._seen = trials, set[bytes]()
        self._decoder = WordDecoder(trials.code, "bp", _SEARCH_ITERATIONS, "layered")
        self.sets: list[np.ndarray] = []
        self.pushes, self.added = np.zeros(0), np.zeros(0)

    def add(self, sets: list[np.ndarray], rng: np.random.Generator, seconds: float) -> None:
        """The first of some sets, as many as the time allows."""
        graph, ends = self._trials.graph, time.thread_time() + seconds
        for first in range(0, len(sets), 128):
            new = [each for each in sets[first : first + 128] if self._is_new(each)]
            masks = np.zeros((len(new), len(graph.columns)), bool)
            for mask, columns in zip(masks, new, strict=True):
                mask[columns] = True
            pushes, is_open = np.ones(len(new)), (graph.matrix @ masks.T.astype(np.int32) % 2).any(axis=0)
            pushes[is_open] = self._boundaries(masks[is_open], rng)
            self.sets += [columns for columns, push in zip(new, pushes, strict=True) if push < _HARDEST_PUSH]
            self.pushes = np.append(self.pushes, pushes[pushes < _HARDEST_PUSH])
            if time.thread_time() > ends:
                break
        self.added = np.pad(self.added, (0, len(self.sets) - len(self.added)))

    def _is_new(self, columns: np.ndarray) -> bool:
        size = self._trials.graph.size
        anchors = columns[columns // size == columns.min() // size]
        label = min(np.sort(_shifted(columns, -anchor, size)).astype(np.int64).tobytes() for anchor in anchors.tolist())
        is_new = label not in self._seen
        self._seen.add(label)
        return is_new

    def _boundaries(self, masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The least push on each set that makes plain BP fail, by bisection. Noise elsewhere lowers it a little."""
        trials = self._trials
        sent, direction = trials.draw(len(masks), rng), masks[:, _places_in_graph(trials)] * -trials.margins
        noise = trials.noise(len(masks), rng, 0.5) * (direction == 0)
        low, high = np.full(len(masks), 0.6), np.full(len(masks), _HARDEST_PUSH)
        for _ in range(5):
            middle = (low + high) / 2
            words = self._decoder.decode(
                trials.llrs(sent, noise + direction * middle[:, None].astype(F)), trials.setting
            )
            failed = ~words.converged | (words.bits != sent.words).any(axis=1)
            low, high = np.where(failed, low, middle), np.where(failed, middle, high)
        return np.where(high < _HARDEST_PUSH, np.maximum(0.9 * low, 0.8), np.inf)

    def mixture(self) -> tuple[Mixture, np.ndarray]:
        """Of the most promising sets, and their numbers."""
        trials, graph = self._trials, self._trials.graph
        energies = _energies(trials)
        distances = np.array([energies[columns].sum() for columns in self.sets]) * self.pushes**2 / 2
        if trials.matched:
            ones = trials.fill.weight / trials.matched.size
            distances -= np.log(2 * math.sqrt(ones * (1 - ones))) * np.array(
                [(each < trials.matched.size).sum() for each in self.sets]
            )
        guesses = np.exp(-0.7 * (distances - distances.min())) + 1e-12
        shares = _EXPLORING_SHARE * guesses / guesses.sum() + (1 - _EXPLORING_SHARE) * self.added / max(
            self.added.sum(), 1e-300
        )
        best = np.argsort(-shares)[: max(_MOST_SHIFTED_SETS // graph.size, _LEAST_SETS)]
        shares = shares[best] + 0.1 * shares.sum() / len(best)
        return Mixture([self.sets[at] for at in best], shares / shares.sum(), self.pushes[best]), best


def tune_mixture(trials: Trials, sets: list[np.ndarray], seconds: float, seed: list[int]) -> Mixture | None:
    """From sets of the graph's columns, the likeliest first. None if no set makes the decoder fail."""
    rng, catalogue = np.random.default_rng(seed), _Catalogue(trials)
    catalogue.add(sets, rng, seconds / 5)
    if not catalogue.sets:
        return None
    for _ in range(_TUNING_ROUNDS):
        mixture, numbers = catalogue.mixture()
        frames, total, (added, squares, moments), sent, noise = _sample(
            _Sampler(trials, mixture), trials, 0.65 * seconds / _TUNING_ROUNDS, rng
        )
        if not total > 0:
            catalogue.pushes *= 1.1
            continue
        catalogue.added *= 0.5
        catalogue.added[numbers] += added / total
        # A push moves towards the mean of its failures, as far as their number bears that out.
        failures = np.minimum(added**2 / np.maximum(squares, 1e-300), added / total * frames)
        change = moments / np.maximum(added, 1e-300) - mixture.pushes
        catalogue.pushes[numbers] = np.clip(mixture.pushes + change * failures / (failures + 3), 0.3, _HARDEST_PUSH)
        distinct = np.unique(noise[:, 0], return_index=True)[1]
        wrong = trials.wrong_columns(sent[distinct], noise[distinct])[0]
        catalogue.add([np.flatnonzero(mask) for mask in wrong if 0 < mask.sum() <= 3 * LARGEST_SET], rng, 0)
    return catalogue.mixture()[0]
