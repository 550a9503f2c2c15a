"""A search for low-weight codewords on the lifted graph.

Each round ranks the columns, makes the highest-ranked ones parity positions, and lists every codeword
with at most two ones on the others (Lee and Brickell, 1988). The ranking is random, or that of a decoder
that has been hit by an error impulse (Hu, Fossorier and Eleftheriou, 2004). In a long code only the
highest-ranked columns take part. Each word found stands for all its cyclic shifts that satisfy H.
"""

import numpy as np
from scipy.sparse import csr_array

from mnstream.analysis.floors.graph import CodeGraph
from mnstream.codes.gf2 import ONE, eliminate
from mnstream.codes.sparse import edges_of
from mnstream.decoding.decoder import Decoder
from mnstream.decoding.layout import llr_limits
from mnstream.support.arrays import ceil_div
from mnstream.support.compiled import kernel, popcount
from mnstream.support.elementary import mix

_WINDOW, _NARROW_WINDOW = 3000, 2000
_SEEN_PER_ROUND, _KEPT_PER_ROUND = 1000, 40
_MAX_ORBITS = 3000


class WordSearch:
    """`orbits` holds one word from each set of cyclic shifts, by a label of the set."""

    def __init__(self, graph: CodeGraph, rng: np.random.Generator, with_core: bool = True) -> None:
        self.graph, self.rng, self.size = graph, rng, graph.size
        self.by_column = csr_array(graph.matrix.T)
        self.degrees = np.diff(self.by_column.indptr)
        self.decoder, self.strongest = Decoder(graph.matrix, early_stop=False), llr_limits(graph.matrix)
        self.orbits: dict[int, np.ndarray] = {}
        self.max_weight = self.least_weight = len(self.degrees)
        self.last_light_find = 0
        self._core = _Core.of(self) if len(self.degrees) > _WINDOW and with_core else None

    def round(self, number: int, through: int | None = None) -> None:
        """Look once more; with `through`, for words that hold this column."""
        if self._core and number % 4:
            self._keep(self._core.new_words(number, through), number)
            return
        is_random = len(self.degrees) <= _WINDOW and number % 2 and through is None
        ranked = self._ranked_at_random() if is_random else self._ranked_by_impulse(through)
        window = ranked[~self.graph.known[ranked]][: _WINDOW if through is None else _NARROW_WINDOW]
        columns = self.by_column[window]
        places, checks = edges_of(columns)
        checks = np.unique(checks, return_inverse=True)[1]
        packed = np.zeros((checks.max(initial=0) + 1, ceil_div(len(window), 64)), np.uint64)
        np.bitwise_or.at(packed, (checks, places >> 6), ONE << (places & 63).astype(np.uint64))
        pivots = eliminate(packed, np.arange(len(window)))
        free = np.setdiff1d(np.arange(len(window)), pivots)
        # Row i: the parity bits of the codeword whose only free one is free[i]. A last row of zeros pairs with each.
        parity = _columns_as_rows(packed, len(pivots), free)
        pairs = _light_pairs(parity, self.max_weight)
        words, ends, labels = _spell_out(parity, pairs, window[pivots], window[free], self.size)
        new = [at for at, label in enumerate(labels.tolist()) if label not in self.orbits]
        lightest = sorted(new, key=np.diff(ends).__getitem__)[:_KEPT_PER_ROUND]
        self._keep({int(labels[at]): np.sort(words[ends[at] : ends[at + 1]]) for at in lightest}, number)

    def _keep(self, words: dict[int, np.ndarray], number: int) -> None:
        for label, word in words.items():
            if label not in self.orbits:
                self.orbits[label], self.least_weight = word, min(self.least_weight, len(word))
                if len(word) <= self.least_weight + 1:
                    self.last_light_find = number
        self._prune(2 * _MAX_ORBITS)

    def is_codeword(self, columns: np.ndarray) -> bool:
        """Whether these columns satisfy every check."""
        starts, checks = self.by_column.indptr, self.by_column.indices
        touched = np.sort(np.concatenate([checks[starts[column] : starts[column + 1]] for column in columns.tolist()]))
        return np.array_equal(touched[::2], touched[1::2])

    def _ranked_at_random(self) -> np.ndarray:
        """Light codewords favour columns of low degree."""
        bias = self.rng.uniform(0, 0.5) * np.log(np.maximum(self.degrees, 1))
        return np.argsort(self.rng.random(len(bias)) + bias)

    def _ranked_by_impulse(self, through: int | None) -> np.ndarray:
        """The zero word, faintly received, with one bit forced to 1: the bits that then waver belong with it."""
        strength = self.rng.uniform(0.7, 2.0)
        llr = strength * (1 + self.rng.uniform(0.05, 0.4) * self.rng.standard_normal(len(self.degrees)))
        forced = self.rng.integers(len(llr), size=self.rng.integers(1, 3)) if through is None else through
        llr[forced] = -self.strongest[forced]
        llr[self.graph.known] = self.strongest[self.graph.known]
        self.decoder.iterations = int(self.rng.integers(2 if through is None else 6, 16))
        beliefs = self.decoder.decode(llr, soft=True).llr
        assert beliefs is not None
        return np.argsort(beliefs + 0.1 * self.rng.random(len(llr)))

    def _prune(self, room: int) -> None:
        """Far heavier words add nothing to the floor, and those found are a tiny share of all."""
        self.max_weight = min(self.max_weight, 2 * min(map(len, self.orbits.values()), default=self.max_weight) + 10)
        if len(self.orbits) > room:
            self.orbits = dict(sorted(self.orbits.items(), key=lambda item: len(item[1]))[:_MAX_ORBITS])
            self.max_weight = min(self.max_weight, max(map(len, self.orbits.values())))

    def lightest(self) -> list[np.ndarray]:
        """The words so far, but for those that add nothing to the floor."""
        self._prune(_MAX_ORBITS)
        return [word for word in self.orbits.values() if len(word) <= self.max_weight]


class _Core:
    """A search without the columns of degree 1 and their checks. A word's ones in those columns follow from the rest.

    At a low rate they are most of a word, which is then too heavy to be found whole.
    """

    def __init__(self, whole: WordSearch, leaves: np.ndarray, checks: np.ndarray) -> None:
        graph, self._leaves, self._size = whole.graph, leaves, whole.size
        self._columns = kept = np.setdiff1d(np.arange(len(whole.degrees)), leaves)
        self._to_leaves = csr_array(graph.matrix[checks][:, kept].T)
        matrix = graph.matrix[np.setdiff1d(np.arange(graph.matrix.shape[0]), checks)][:, kept]
        core = CodeGraph(matrix, graph.size, *(each[kept] for each in graph[2:]))
        self._search, self._seen = WordSearch(core, whole.rng.spawn(1)[0], with_core=False), set[int]()

    @classmethod
    def of(cls, whole: WordSearch) -> "_Core | None":
        """None unless a third of the columns are such leaves, in whole circulants, and checks are left."""
        is_leaf = (whole.degrees == 1) & ~whole.graph.known
        leaves = np.flatnonzero(is_leaf.reshape(-1, whole.size).all(axis=1).repeat(whole.size))
        checks = whole.by_column.indices[whole.by_column.indptr[leaves]]
        is_apt = len(is_leaf) / 3 < len(leaves) == len(np.unique(checks)) < whole.graph.matrix.shape[0]
        return cls(whole, leaves, checks) if is_apt else None

    def new_words(self, number: int, through: int | None) -> dict[int, np.ndarray]:
        """Those of one more round, as columns of the whole graph."""
        self._search.round(number, None if through is None else int(np.searchsorted(self._columns[:-1], through)))
        words = {}
        for label in sorted(self._search.orbits.keys() - self._seen):
            core = self._search.orbits[label]
            leaves = self._leaves[np.flatnonzero(np.bincount(self._to_leaves[core].indices) % 2)]
            word = np.sort(np.concatenate([self._columns[core], leaves]))
            words[int(_label(word, self._size))] = word
            self._seen.add(label)
        return words


@kernel
def _columns_as_rows(packed: np.ndarray, rank: int, columns: np.ndarray) -> np.ndarray:
    rows = np.zeros((len(columns) + 1, rank // 64 + 1), np.uint64)
    for row in range(rank):
        for at, column in enumerate(columns):
            rows[at, row >> 6] |= (packed[row, column >> 6] >> np.uint64(column & 63) & ONE) << np.uint64(row & 63)
    return rows


@kernel
def _light_pairs(parity: np.ndarray, max_weight: int) -> np.ndarray:
    """The pairs of rows with the lightest sums."""
    pairs, weights = np.zeros((_SEEN_PER_ROUND, 2), np.int64), np.full(_SEEN_PER_ROUND, max_weight + 1)
    worst = 0
    for one in range(len(parity) - 1):
        for other in range(one + 1, len(parity)):
            weight = 1 if other == len(parity) - 1 else 2
            for word in range(parity.shape[1]):
                weight += popcount(parity[one, word] ^ parity[other, word])
            if weight < weights[worst]:
                pairs[worst, 0], pairs[worst, 1], weights[worst] = one, other, weight
                worst = int(np.argmax(weights))
    return pairs[weights <= max_weight]


@kernel
def _spell_out(
    parity: np.ndarray, pairs: np.ndarray, pivots: np.ndarray, free: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs' codewords as columns, end to end; where each ends; and a label that its shifts share."""
    words, ends = np.empty(len(pairs) * (len(pivots) + 2), np.int64), np.zeros(len(pairs) + 1, np.int64)
    labels, end = np.zeros(len(pairs), np.uint64), 0
    for at, (one, other) in enumerate(pairs):
        for word in range(parity.shape[1]):
            bits = parity[one, word] ^ parity[other, word]
            while bits:
                words[end] = pivots[64 * word + popcount(~bits & bits - ONE)]
                bits &= bits - ONE
                end += 1
        for row in (one, other):
            if row < len(free):
                words[end] = free[row]
                end += 1
        ends[at + 1] = end
        labels[at] = _label(words[ends[at] : end], size)
    return words, ends, labels


@kernel
def _label(word: np.ndarray, size: int) -> np.uint64:
    """The largest hash among the shifts that put a one at the start of the word's first block.

    A collision could only lose a word, so the counts stay lower bounds.
    """
    first_block, label = word.min() // size, np.uint64(0)
    for anchor in word:
        if anchor // size == first_block:
            total = np.uint64(0)
            for column in word:
                total += mix(np.uint64(column - column % size + (column - anchor) % size + 1))
            label = max(label, total)
    return label
