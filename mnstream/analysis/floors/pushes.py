"""Pushing a frame's noise against chosen bits, and what a frame's likelihood under such a push depends on.

A bit's margin is the noise, in units of σ, that brings it to its decision boundary. A push of depth d moves the noise
by d margins. The word is tilted too, towards those in which the chosen bits are weak.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln, logsumexp
from typing_extensions import override

from mnstream.analysis.floors.trials import Sent, Trials
from mnstream.analysis.theory.pairwise import log_binomial
from mnstream.coding.rate_profile import frame_columns
from mnstream.coding.shaped import ShapedScheme
from mnstream.modulation.qam import Qam
from mnstream.shaping.weights import prior_llr
from mnstream.support.elementary import F


class Pushed(NamedTuple):
    """Frames before their push."""

    sent: Sent
    shift: np.ndarray  # What a push of depth 1 adds to the noise.
    log_tilt: np.ndarray  # How much likelier the word was made, but for the norm of `log_norms`.


class Evidence(NamedTuple):
    """For each frame and column. A push on a set has the log-likelihood ratio Σ tilt + d·harm − d²·energy/2."""

    harms: np.ndarray
    tilts: np.ndarray
    energies: np.ndarray


def pusher_for(trials: Trials) -> "Pusher":
    """The one that suits the modulation."""
    return _QamPusher(trials) if trials.modulation.bits > 2 else Pusher(trials)


class Pusher:
    """For BPSK and QPSK, where all bits have one margin. Matched inputs are weak where they are 1."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        place = np.zeros(len(trials.code.column_roles), np.int64)
        place[trials.graph.columns] = np.arange(len(trials.graph.columns))
        self._columns = place[frame_columns(trials.code, trials.fill)]  # Of the graph, for each bit of a frame.
        bits = np.arange(trials.code.n)
        self._by_column = csr_array(
            (np.ones(len(bits), F), (self._columns, bits)), (len(trials.graph.columns), len(bits))
        )
        self._dimensions = bits.copy()  # The real dimension of each bit.
        if isinstance(trials.modulation, Qam):
            self._dimensions[trials.modulation.places] = np.arange(trials.dimensions)
        self._matched = trials.matched.size if trials.matched else 0  # They come first in the graph.
        self._tilt = float(prior_llr(self._matched, trials.fill.weight)) if self._matched else 0.0
        margin = (1 if trials.modulation.bits == 1 else 0.5**0.5) / trials.sigma
        self._margin = F(margin)
        self.energies = trials.graph.times_sent * margin**2  # Of each column, on average over tilted words.

    def distances(self, sets: list[np.ndarray]) -> np.ndarray:
        """What the tilt adds to each set's −ln(probability of a failure)."""
        if not self._matched:
            return np.zeros(len(sets))
        ones = self._trials.fill.weight / self._matched
        inputs = np.array([np.count_nonzero(each < self._matched) for each in sets])
        return np.asarray(-np.log(2 * np.sqrt(ones * (1 - ones))) * inputs)

    def log_norms(self, sets: list[np.ndarray]) -> np.ndarray:
        """ln E[e^(Σ tilt)] for each set."""
        inputs = np.array([np.count_nonzero(each < self._matched) for each in sets])
        norms = {count: logsumexp(self._log_ones(count)) for count in np.unique(inputs).tolist()}
        return np.array([norms[count] for count in inputs.tolist()])

    def _log_ones(self, inputs: int) -> np.ndarray:
        """For each number of ones among so many matched bits: its probability, times the tilt, as a logarithm."""
        ones, weight, size = np.arange(inputs + 1), self._trials.fill.weight, self._matched
        ways = log_binomial(weight, ones) + log_binomial(size - weight, inputs - ones) - log_binomial(size, inputs)
        return np.asarray(ways + self._tilt * ones)

    def draw(self, chosen: np.ndarray, rng: np.random.Generator) -> Pushed:
        """A frame for each row of a mask of the graph's columns."""
        trials = self._trials
        words = trials.words(len(chosen), rng)
        sent = trials.send(self._tilted(words, chosen[:, : self._matched], rng) if self._matched else words)
        is_pushed = chosen.take(self._columns, axis=1)
        shift = is_pushed * -self._margin
        if trials.modulation.bits > 1:
            shift = shift.take(np.argsort(self._dimensions), axis=1) * np.sign(sent.values)
        log_tilt = np.zeros(len(chosen))
        if trials.matched:
            ones = sent.words[:, trials.matched.first :][:, : self._matched] & chosen[:, : self._matched]
            log_tilt = self._tilt * ones.sum(axis=1)
        return Pushed(sent, shift, log_tilt)

    def _tilted(self, words: np.ndarray, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Random words of the right weight, with the tilted number of ones among the chosen bits."""
        assert self._trials.matched
        inputs = chosen.sum(axis=1)
        ones = np.zeros(len(words), np.int64)
        for count in np.unique(inputs[inputs > 0]).tolist():
            odds = np.exp(self._log_ones(count) - logsumexp(self._log_ones(count)))
            ones[inputs == count] = rng.choice(count + 1, np.count_nonzero(inputs == count), p=odds)
        # In this order the chosen bits come first, and both kinds are shuffled.
        order = np.argsort(rng.random(chosen.shape, F) - chosen, axis=1)
        ranks = np.arange(self._matched)
        last = inputs + self._trials.fill.weight - ones
        bits = (ranks < ones[:, None]) | ((ranks >= inputs[:, None]) & (ranks < last[:, None]))
        np.put_along_axis(words[:, self._trials.matched.first :][:, : self._matched], order, bits, axis=1)
        return words

    def evidence(self, sent: Sent, noise: np.ndarray) -> Evidence:
        """Of frames with their whole noise."""
        trials = self._trials
        if trials.modulation.bits > 1:
            noise = (noise * np.sign(sent.values)).take(self._dimensions, axis=1)
        harms = (self._by_column @ noise.T).T * -self._margin
        tilts = np.zeros_like(harms)
        if trials.matched:
            tilts[:, : self._matched] = self._tilt * sent.words[:, trials.matched.first :][:, : self._matched]
        return Evidence(harms, tilts, np.broadcast_to(self.energies, harms.shape))

    def correction(self, pushed: Pushed, chosen: np.ndarray, depths: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio that `Evidence` gives a frame's own push, less the true one."""
        return np.zeros(len(noise))


class _QamPusher(Pusher):
    """A bit's margin is half the way to the nearest point where it differs, so it depends on the amplitude.

    `Evidence` takes the amplitudes for independent, and each bit for alone in its dimension. `correction` makes a
    frame's weight exact all the same.
    """

    def __init__(self, trials: Trials) -> None:
        super().__init__(trials)
        qam = trials.modulation
        assert isinstance(qam, Qam) and isinstance(trials.scheme, ShapedScheme)
        self._scheme = trials.scheme
        self._places = qam.places.astype(np.int64)
        self._levels = np.empty(trials.code.n, np.int64)
        self._levels[self._places] = np.arange(len(self._places))[:, None]
        letters = len(qam.points) // 2
        self._amplitudes = qam.points[:letters]
        shares = 2 * qam.probabilities[:letters]
        self._counts = np.rint(shares * trials.dimensions).astype(np.int64)
        # By level and letter, for a positive amplitude.
        ways = qam.points - self._amplitudes[:, None]
        differs = (qam.labels[:letters, None] != qam.labels).transpose(2, 0, 1) & (qam.probabilities > 0)
        nearest = np.where(differs, abs(ways), np.inf).argmin(axis=2)
        self._margins = (ways[np.arange(letters), nearest] / (2 * trials.sigma) * differs.any(axis=2)).astype(F)
        weakness = np.exp(-np.minimum(self._margins.astype(float) ** 2 / 2, 30))
        self._tilted_shares = shares * weakness / (weakness @ shares)[:, None]
        self._tilts = np.log(weakness / (weakness @ shares)[:, None]).astype(F)
        energies = (self._tilted_shares * self._margins**2).sum(axis=1)
        self.energies = self._by_column @ energies[self._levels]
        self._distances = self._by_column @ (-np.log(weakness @ shares) - energies / 2)[self._levels]

    @override
    def distances(self, sets: list[np.ndarray]) -> np.ndarray:
        return np.array([self._distances[each].sum() for each in sets])

    @override
    def log_norms(self, sets: list[np.ndarray]) -> np.ndarray:
        return np.zeros(len(sets))

    @override
    def draw(self, chosen: np.ndarray, rng: np.random.Generator) -> Pushed:
        is_pushed = chosen.take(self._columns, axis=1)
        by_level = is_pushed.take(self._places, axis=1)
        frames, dimensions = np.nonzero(by_level.any(axis=1))
        levels = len(self._places) - 1 - by_level[frames, ::-1, dimensions].argmax(axis=1)  # The weakest, of several.
        wanted = (rng.random((len(frames), 1)) > np.cumsum(self._tilted_shares, axis=1)[levels, :-1]).sum(axis=1)
        taken = np.zeros((len(chosen), len(self._counts)), np.int64)
        np.add.at(taken, (frames, wanted), 1)
        is_possible = (taken <= self._counts).all(axis=1)
        left = np.where(is_possible[:, None], self._counts - taken, self._counts)
        letters = np.zeros((len(chosen), self._trials.dimensions), np.uint8)
        is_fixed = np.zeros(letters.shape, bool)
        is_fixed[frames, dimensions] = is_possible[frames]
        letters[is_fixed] = wanted[is_possible[frames]]
        rest = [rng.permutation(np.repeat(np.arange(len(each)), each)) for each in left]
        letters[~is_fixed] = np.concatenate(rest)
        sent = self._trials.send(self._scheme.words_with(letters, self._trials.setting, rng))

        shift = np.zeros(letters.shape, F)
        shift[frames, dimensions] = self._margins[levels, wanted] * np.sign(sent.values[frames, dimensions])
        drawn = np.bincount(frames, np.log(self._tilted_shares[levels, wanted]), len(chosen))
        # The true probability of those letters, which are drawn without replacement.
        true = (gammaln(self._counts + 1) - gammaln(left + 1)).sum(axis=1)
        true -= gammaln(self._counts.sum() + 1) - gammaln(left.sum(axis=1) + 1)
        return Pushed(sent, shift, np.where(is_possible, drawn - true, np.inf))

    @override
    def evidence(self, sent: Sent, noise: np.ndarray) -> Evidence:
        letters = np.searchsorted(self._amplitudes + self._amplitudes[0], abs(sent.values)).take(
            self._dimensions, axis=1
        )
        margins = self._margins[self._levels, letters]
        outward = (noise * np.sign(sent.values)).take(self._dimensions, axis=1)
        by_bit = (margins * outward, self._tilts[self._levels, letters], margins**2)
        return Evidence(*((self._by_column @ values.T).T for values in by_bit))

    @override
    def correction(self, pushed: Pushed, chosen: np.ndarray, depths: np.ndarray, noise: np.ndarray) -> np.ndarray:
        harm, tilt, energy = ((values * chosen).sum(axis=1) for values in self.evidence(pushed.sent, noise))
        true_harm = (pushed.shift * noise).sum(axis=1)
        true_energy = (pushed.shift**2).sum(axis=1)
        return np.asarray(tilt - pushed.log_tilt + depths * (harm - true_harm) - depths**2 * (energy - true_energy) / 2)
