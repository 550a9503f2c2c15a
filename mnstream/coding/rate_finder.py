"""Decoding frames that may have any of several rates, with no word of which.

A check on sent bits and on inputs that a rate biases or fixes is a witness for that rate. Their soft syndrome, and the
information that the LLRs hold, rank the rates before any decoding. The likeliest are tried in turn: briefly, and then
with the decoder's full effort.
A CCDM word tells its rate by its weight. A shortened code's frame decodes only under its own rate's mask.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnstream.codes.roles import KNOWN
from mnstream.coding.coder import Coder
from mnstream.coding.cover import Cover
from mnstream.coding.rate_profile import frame_columns
from mnstream.coding.word_decoder import WordDecoder, Words
from mnstream.errors import InputError
from mnstream.support.compiled import pointer, summing_kernel

MOST_RATES = 256
_BRIEF_ITERATIONS = 32
# A rate is tried if its log-odds lie within so much of the likeliest one's.
_BRIEF_MARGIN, _FULL_MARGIN = 9.0, 4.0
_SURE_LLR = 6.0  # A frame that fails with such a mean overstates its LLRs, and so its odds, as hard decisions do.
_MOST_TRIES = 4
_MEMORY_FRAMES, _LEAST_SHARE, _STEADY_SHARE = 64, 0.0002, 0.9
_MOST_WITNESSES, _FRAMES_AT_ONCE = 600, 240
# A frame's information over its rate. With less than the first it cannot decode. With much more than the second, a
# higher rate's prior serves it too, and its witnesses are clear.
_LEAST_SPARE, _USUAL_SPARE, _EASY_RANGE = 1.17, 1.35, 0.3
_AGAINST_HOPELESS, _AGAINST_EASY = 100.0, 9.0
F = np.float32


class Witnesses(NamedTuple):
    """Checks, each as the places in a frame of its sent bits, and the mean of ±1 for their parity."""

    starts: np.ndarray
    places: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, coder: Coder, setting: int) -> "Witnesses":
        """Those that say most at one setting."""
        code, fill = coder.code, coder.scheme.filling(setting)
        means = (code.column_roles == KNOWN).astype(float)
        means[code.input_columns] = 1
        for group in fill.free:
            means[code.input_columns[group.first : group.first + group.size]] = 0
        if matched := fill.matched:
            means[matched.first : matched.first + matched.size] = 1 - 2 * fill.weight / matched.size
        sent, places = frame_columns(code, fill), np.full(len(means), -1)
        means[sent], places[sent] = Cover(coder.scheme, coder.bare).signs(setting), np.arange(code.n)
        matrix = code.parity_check[np.diff(code.parity_check.indptr) > 0]
        of_checks = np.multiply.reduceat(means[matrix.indices], matrix.indptr[:-1])
        on_sent = matrix[:, np.flatnonzero(places >= 0)]
        worth = of_checks**2 * 0.5 ** np.diff(on_sent.indptr)
        best = np.argsort(-worth)[: min(np.count_nonzero(worth > 1e-4), _MOST_WITNESSES)]
        kept = on_sent[best]
        return cls(kept.indptr.astype(np.int64), places[places >= 0][kept.indices], of_checks[best].astype(F))


class RateFinder:
    """Decodes a block code's frames at whichever of the `settings` each has. It expects the recent ones most."""

    def __init__(self, coder: Coder, settings: np.ndarray) -> None:
        self._full = coder.word_decoder("a list of rates")
        self._scheme = coder.scheme
        self._is_in_weight = coder.scheme.tag == "weight"
        if coder.bare and not self._is_in_weight:
            raise InputError(f"bare frames of {coder.code.name} do not tell their rate; give one rate")
        self._settings = np.unique(settings)
        if len(self._settings) > MOST_RATES:
            raise InputError(f"the list has {len(self._settings):,} rates; give up to {MOST_RATES}")
        options = coder.options
        brief = replace(options, decoder="bp", iterations=min(_BRIEF_ITERATIONS, options.iterations), osd=None)
        self._brief = self._full if options.is_own else WordDecoder(coder.code, brief, coder.bare)
        self._witnesses = [Witnesses.of(coder, setting) for setting in self._settings.tolist()]
        self._is_listed = np.isin(np.arange(coder.code.h + 1), self._settings)
        self._rates = coder.scheme.lengths(self._settings) / coder.code.n
        self._shares = np.full(len(self._settings), 1 / len(self._settings))

    def decode(self, llr: np.ndarray, soft: bool = False) -> Words:
        """The words of (frames, n) LLRs, with their settings. One that fails has the likeliest setting."""
        usual = int(self._shares.argmax())
        is_steady = self._shares[usual] > _STEADY_SHARE
        odds = None if is_steady else self._evidence(llr)
        first = np.full(len(llr), usual) if odds is None else (odds + self._log_prior()).argmax(axis=1)
        words = self._attempt(self._brief, llr, first, soft)
        left = np.flatnonzero(~words.converged)
        has_held = is_steady and 0 < len(left) < (1 - _STEADY_SHARE) * len(llr)
        if has_held:  # These few are most likely only hard.
            _put(words, left, self._attempt(self._full, llr[left], first[left], soft))
            left = np.flatnonzero(~words.converged)
        self._learn(words.settings[words.converged])
        if len(left):
            rest = Words(*(field[left] for field in words))
            odds = self._evidence(llr[left]) if odds is None else odds[left]
            self._search(llr[left], rest, odds, first[left], has_held, soft)
            for whole, part in zip(words, rest, strict=True):
                whole[left] = part
        return words

    def _search(
        self, llr: np.ndarray, words: Words, odds: np.ndarray, first: np.ndarray, is_spent: bool, soft: bool
    ) -> None:
        """Try frames that have failed at their `first` setting: briefly, or if that `is_spent`, with full effort."""
        is_first = np.arange(len(self._settings)) == first[:, None]
        least = odds.max(axis=1) - (_FULL_MARGIN if is_spent else _BRIEF_MARGIN)
        least[np.abs(llr).mean(axis=1) > _SURE_LLR] = -np.inf
        self._retry(self._brief, llr, words, np.where(is_first, -np.inf, odds), least, soft)
        self._learn(words.settings[words.converged])
        odds = odds + self._log_prior()
        untried = np.where(is_first & is_spent, -np.inf, odds)
        self._retry(self._full, llr, words, untried, odds.max(axis=1) - _FULL_MARGIN, soft)
        words.settings[~words.converged] = self._settings[odds[~words.converged].argmax(axis=1)]

    def _evidence(self, llr: np.ndarray) -> np.ndarray:
        """(frames, settings) log-odds that each setting is the one to try."""
        odds, information = np.empty((len(self._settings), len(llr)), F), np.empty(len(llr), F)
        for first in range(0, len(llr), _FRAMES_AT_ONCE):
            frames = np.ascontiguousarray(llr[first : first + _FRAMES_AT_ONCE])
            soft_bits = np.empty(frames.shape[::-1], F)
            _soft_bits(frames, soft_bits, information[first:])
            for row, each in zip(odds, self._witnesses, strict=True):
                _soft_syndrome(soft_bits, *each, row[first:])
        spare = information[:, None] / self._rates
        is_hopeless, is_easy = np.maximum(_LEAST_SPARE - spare, 0), np.clip(spare - _USUAL_SPARE, 0, _EASY_RANGE)
        return np.asarray(odds.T - _AGAINST_HOPELESS * is_hopeless - _AGAINST_EASY * is_easy)

    def _log_prior(self) -> np.ndarray:
        return np.asarray(np.log(self._shares + _LEAST_SHARE))

    def _learn(self, found: np.ndarray) -> None:
        if len(found):
            shares = (found[:, None] == self._settings).mean(axis=0)
            self._shares += (shares - self._shares) * -np.expm1(-len(found) / _MEMORY_FRAMES)

    def _attempt(self, decoder: WordDecoder, llr: np.ndarray, choices: np.ndarray, soft: bool) -> Words:
        """Only a word that fits a setting of the list counts as `converged`."""
        words = decoder.decode(llr, self._settings[choices], soft)
        if not self._is_in_weight:
            return words._replace(converged=words.converged & self._scheme.fits(words.bits, words.settings))
        weights = words.bits.sum(axis=1, dtype=np.uint32)
        is_listed = words.converged & self._is_listed[weights]
        return words._replace(converged=is_listed, settings=np.where(is_listed, weights, words.settings))

    def _retry(
        self,
        decoder: WordDecoder,
        llr: np.ndarray,
        words: Words,
        odds: np.ndarray,
        least: np.ndarray,
        soft: bool,
    ) -> None:
        """Decode the frames that are left at their likeliest settings in turn, and put the results into `words`."""
        left = np.flatnonzero(~words.converged)
        for choices in np.argsort(-odds[left], axis=1).T[:_MOST_TRIES]:
            is_due = ~words.converged[left] & (odds[left, choices] > least[left])
            if not is_due.any():
                return
            frames = left[is_due]
            _put(words, frames, self._attempt(decoder, llr[frames], choices[is_due], soft))


def _put(words: Words, frames: np.ndarray, again: Words) -> None:
    again.iterations[:] += words.iterations[frames]
    for whole, part in zip(words, again, strict=True):
        whole[frames] = part


@summing_kernel
def _soft_bits(llr: np.ndarray, soft_bits: np.ndarray, information: np.ndarray) -> None:
    """tanh(L/2) by a Padé approximation that stays below 1, with frames side by side so that sums vectorise."""
    row = np.empty(llr.shape[1], F)
    for frame in range(len(llr)):
        given, bits = llr[frame], F(0)
        for at in range(len(row)):
            half = min(max(F(0.5) * given[at], F(-2.4)), F(2.4)) if given[at] == given[at] else F(0)
            row[at] = half * (F(27) + half * half) / (F(27) + F(9) * half * half)
            square = row[at] * row[at]
            bits += square * (F(0.7) + F(0.27) * square * square)  # About 1 − Hb of its error probability.
        information[frame] = bits / len(row)
        for at in range(len(row)):
            soft_bits[at, frame] = row[at]


@summing_kernel
def _soft_syndrome(
    soft_bits: np.ndarray, starts: np.ndarray, places: np.ndarray, means: np.ndarray, odds: np.ndarray
) -> None:
    """Σ log(1 + mean·∏ tanh(L/2)) over the checks, with each mean shrunk a little so that no factor is 0."""
    bits, frames = pointer(soft_bits), soft_bits.shape[1]
    parity, product = np.empty(frames, F), np.ones(frames)
    for check in range(len(means)):
        mean = F(0.9) * means[check]
        for frame in range(frames):
            parity[frame] = mean
        for edge in range(starts[check], starts[check + 1]):
            row = places[edge] * frames
            for frame in range(frames):
                parity[frame] *= bits[row + frame]
        for frame in range(frames):
            product[frame] *= F(1) + parity[frame]
    for frame in range(frames):
        odds[frame] = np.log(max(product[frame], 1e-300))
