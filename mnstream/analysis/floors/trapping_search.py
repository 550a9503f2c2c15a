"""The exhaustive search for the elementary trapping sets that hold one bit.

A check with one bit in the set is open. The search takes the oldest open check, and either leaves it
unsatisfied or satisfies it with one more bit. Either way no further bit may touch it, so each set is met once.
A branch ends when the bits that may still be added cannot close enough of the open checks, by a count of how
many open checks each candidate touches.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mnstream.support.compiled import inline, kernel

_UNTOUCHED, _OPEN, _SATISFIED, _UNSATISFIED = range(4)
_BLOCKED = 1 << 16  # Added to a bit's count of open checks for each reason that it may not be added.
_SPLIT_DEPTH = 4  # Workers share out the branches this far down.
_LEAVE = -1


class Adjacency(NamedTuple):
    """A Tanner graph, from both sides."""

    bit_starts: np.ndarray
    checks: np.ndarray
    check_starts: np.ndarray
    bits: np.ndarray
    times_sent: np.ndarray

    @classmethod
    def of(cls, matrix: csr_array, times_sent: np.ndarray) -> "Adjacency":
        """From a parity-check matrix."""
        by_column = csr_array(matrix.T)
        arrays = (by_column.indptr, by_column.indices, matrix.indptr, matrix.indices, times_sent)
        return cls(*(each.astype(np.uint32) for each in arrays))


class Tally(NamedTuple):
    """What a search has found, by size and unsatisfied checks."""

    counts: np.ndarray  # Further by whether it is absorbing, and by how many of its bits are in the root's orbit.
    least_sent: np.ndarray
    examples: np.ndarray  # The first few of each kind.

    @classmethod
    def empty(cls, size: int, unsatisfied: int, examples: int) -> "Tally":
        """With room up to these."""
        shape = (size + 1, unsatisfied + 1)
        return cls(
            np.zeros((*shape, 2, size + 1), np.int64),
            np.full(shape, 1 << 30),
            np.zeros((*shape, examples, size), np.int32),
        )


@inline
def _change(graph: Adjacency, check: int, change: int, hits: np.ndarray, histogram: np.ndarray) -> None:
    last = len(histogram) - 1
    for edge in range(graph.check_starts[check], graph.check_starts[check + 1]):
        bit = graph.bits[edge]
        histogram[np.uint64(min(hits[bit], last))] -= 1
        hits[bit] += change
        histogram[np.uint64(min(hits[bit], last))] += 1


@inline
def _toggle_bit(
    graph: Adjacency,
    bit: int,
    sign: int,
    states: np.ndarray,
    hits: np.ndarray,
    histogram: np.ndarray,
    queue: np.ndarray,
    length: int,
) -> int:
    """Add a bit, or with the sign −1 take it out again. Returns the change in the number of open checks."""
    last, opened = len(histogram) - 1, 0
    histogram[min(hits[bit], last)] -= 1
    hits[bit] += sign * _BLOCKED
    histogram[min(hits[bit], last)] += 1
    for edge in range(graph.bit_starts[bit], graph.bit_starts[bit + 1]):
        check = graph.checks[edge]
        is_new = states[check] == (_UNTOUCHED if sign > 0 else _OPEN)
        states[check] += sign
        _change(graph, check, sign * (1 if is_new else _BLOCKED - 1), hits, histogram)
        opened += sign if is_new else -sign
        if sign > 0:
            queue[length + edge - graph.bit_starts[bit]] = check
    return opened


@inline
def _can_close(histogram: np.ndarray, bits_left: int, needed: int) -> bool:
    for hits in range(len(histogram) - 2, 1, -1):
        taken = min(histogram[hits], bits_left)
        bits_left, needed = bits_left - taken, needed - taken * hits
    return needed <= bits_left


@inline
def _record(
    graph: Adjacency,
    members: np.ndarray,
    size: int,
    unsatisfied: int,
    states: np.ndarray,
    ranks: np.ndarray,
    tally: Tally,
) -> None:
    is_absorbing, peers, sent = True, 0, 0
    for bit in members[:size]:
        degree, satisfied = np.int64(graph.bit_starts[bit + 1] - graph.bit_starts[bit]), 0
        for edge in range(graph.bit_starts[bit], graph.bit_starts[bit + 1]):
            satisfied += states[graph.checks[edge]] == _SATISFIED
        if satisfied < 2:
            return
        is_absorbing &= bool(2 * satisfied > degree)
        peers, sent = peers + (ranks[bit] == ranks[members[0]]), sent + int(graph.times_sent[bit])
    found = tally.counts[size, unsatisfied].sum()
    if found < tally.examples.shape[2]:
        tally.examples[size, unsatisfied, found, :size] = members[:size]
    tally.counts[size, unsatisfied, np.int64(is_absorbing), peers] += 1
    tally.least_sent[size, unsatisfied] = min(tally.least_sent[size, unsatisfied], sent)


@kernel
def search_from(
    graph: Adjacency, ranks: np.ndarray, roots: np.ndarray, part: int, parts: int, tally: Tally, stop: np.ndarray
) -> None:
    """Tally the leafless sets that hold a root and no bit of a lower rank. The roots come by rising rank.

    This is one of several `parts` of the work. It returns early once `stop[0]` is set.
    """
    most_bits, most_unsatisfied = tally.counts.shape[0] - 1, tally.counts.shape[1] - 1
    degrees = np.diff(graph.bit_starts).astype(np.int64)
    states, hits = np.zeros(len(graph.check_starts) - 1, np.int64), np.zeros(len(degrees), np.int64)
    histogram, queue = np.zeros(degrees.max() + 2, np.int64), np.empty((most_bits + 1) * degrees.max(), np.int64)
    members, depth_room = np.empty(most_bits + 1, np.int64), most_bits + most_unsatisfied + 2
    # For each decision: its check's place in the queue, and the edge of its bit, or _LEAVE.
    places, choices = np.empty(depth_room, np.int64), np.empty(depth_room, np.int64)
    by_rank, passed, branches = np.argsort(ranks), 0, 0
    for root in roots:
        while ranks[by_rank[passed]] < ranks[root]:
            hits[by_rank[passed]], passed = _BLOCKED, passed + 1
        members[0], size, unsatisfied, length, depth = root, 1, 0, degrees[root], 0
        opened = _toggle_bit(graph, root, 1, states, hits, histogram, queue, 0)
        descends = True
        while depth >= 0:
            if descends:
                if stop[0]:
                    return
                branches += depth == _SPLIT_DEPTH
                is_mine = depth != _SPLIT_DEPTH or branches % parts == part
                if is_mine and opened == 0 and (depth >= _SPLIT_DEPTH or part == 0):
                    _record(graph, members, size, unsatisfied, states, ranks, tally)
                if not (
                    is_mine
                    and opened
                    and _can_close(histogram, most_bits - size, opened + unsatisfied - most_unsatisfied)
                ):
                    depth, descends = depth - 1, False
                    continue
                place = places[depth - 1] + 1 if depth else 0
                while states[queue[place]] != _OPEN:
                    place += 1
                places[depth], edge = place, np.int64(graph.check_starts[queue[place]])
            check = queue[places[depth]]
            if not descends:
                if choices[depth] == _LEAVE:
                    _change(graph, check, 1 - _BLOCKED, hits, histogram)
                    states[check], opened, unsatisfied, depth = _OPEN, opened + 1, unsatisfied - 1, depth - 1
                    continue
                size, edge = size - 1, choices[depth] + 1
                length -= degrees[members[size]]
                opened += _toggle_bit(graph, members[size], -1, states, hits, histogram, queue, length)
            last = np.int64(graph.check_starts[check + 1]) if size < most_bits else 0
            while edge < last and hits[graph.bits[edge]] >= _BLOCKED:
                edge += 1
            descends = bool(edge < last or unsatisfied < most_unsatisfied)
            if edge < last:
                choices[depth], members[size] = edge, graph.bits[edge]
                opened += _toggle_bit(graph, members[size], 1, states, hits, histogram, queue, length)
                length, size = length + degrees[members[size]], size + 1
            elif descends:
                _change(graph, check, _BLOCKED - 1, hits, histogram)
                choices[depth], states[check], opened, unsatisfied = _LEAVE, _UNSATISFIED, opened - 1, unsatisfied + 1
            depth += 1 if descends else -1
        _toggle_bit(graph, root, -1, states, hits, histogram, queue, 0)
