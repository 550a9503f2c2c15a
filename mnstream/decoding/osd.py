"""Ordered-statistics decoding (Fossorier and Lin, 1995), for a frame that BP has not solved.

The least reliable independent columns are solved for. Every way of flipping up to `order` of the other bits gives a
codeword, and the one nearest to the channel's LLRs wins.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.gf2 import eliminate
from mnstream.errors import InputError
from mnstream.support.compiled import kernel

MOST_COLUMNS = 4096
MOST_PATTERNS = 50_000_000
_LARGEST_LLR = 1e6


class OrderedStatistics:
    """Threads may share it."""

    def __init__(self, matrix: csr_array, order: int) -> None:
        rows, columns = matrix.shape
        if max(rows, columns) > MOST_COLUMNS:
            raise InputError(f"OSD is for short codes, of up to {MOST_COLUMNS} columns; leave it out")
        self._order = order
        self._matrix = matrix.toarray().astype(np.uint8)
        free = columns - len(eliminate(_packed(self._matrix), np.arange(columns)))
        if math.comb(free, min(order, free // 2)) > MOST_PATTERNS:
            raise InputError(f"OSD of order {order} on {free} bits would try over {MOST_PATTERNS:,} words; lower it")

    def decode(self, llr: np.ndarray, beliefs: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """A codeword, from the order that `beliefs` give; its cost; and whether no bit of it is a blind guess."""
        llr = np.nan_to_num(llr.astype(float)).clip(-_LARGEST_LLR, _LARGEST_LLR)
        bits = (beliefs < 0).astype(np.uint8)
        columns = len(bits)
        packed = _packed(np.column_stack([self._matrix, self._matrix @ bits % 2]))
        solved = eliminate(packed, np.argsort(abs(beliefs), kind="stable"))
        reduced = np.unpackbits(packed[: len(solved)].view(np.uint8), axis=1, count=columns + 1, bitorder="little")
        free = np.delete(np.arange(columns), solved)
        costs = llr * (1 - 2.0 * bits)  # Of flipping each bit.
        # The cost of any eight of the solved bits, from a table.
        octets = np.pad(costs[solved], (0, -len(solved) % 8)).reshape(-1, 8)
        tables = octets @ np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little").T
        effects = np.ascontiguousarray(np.packbits(reduced.T[[*free, columns]], axis=1, bitorder="little"))
        flipped = free[_cheapest_flips(effects, costs[free], tables, min(self._order, len(free)))]
        bits[flipped] ^= 1
        bits[solved] ^= (reduced[:, [*flipped, columns]].sum(axis=1) % 2).astype(np.uint8)
        return bits, float(llr @ bits), bool(beliefs[free].all())


def _packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(np.pad(bits, ((0, 0), (0, -bits.shape[1] % 64))), axis=1, bitorder="little").view(np.uint64)


@kernel
def _cheapest_flips(effects: np.ndarray, costs: np.ndarray, tables: np.ndarray, order: int) -> np.ndarray:
    """`effects` has what each free bit flips among the solved ones, and in its last row what they need unflipped."""
    flips = np.zeros(order + 1, np.int64)  # The bits that are flipped, to the present depth.
    patterns = np.zeros((order + 1, effects.shape[1]), np.uint8)
    spent = np.zeros(order + 1)
    best = np.zeros(order + 1, np.int64)
    best_cost = np.inf
    best_depth = depth = candidate = 0
    for octet in range(effects.shape[1]):
        patterns[0, octet] = effects[len(costs), octet]
    while True:
        cost = spent[depth]
        for octet in range(effects.shape[1]):
            cost += tables[octet, patterns[depth, octet]]
        if cost < best_cost:
            best_cost = cost
            best_depth = depth
            for at in range(depth):
                best[at] = flips[at]
        while depth == order or candidate == len(costs):
            if depth == 0:
                return best[:best_depth]
            depth -= 1
            candidate = flips[depth] + 1
        flips[depth] = candidate
        spent[depth + 1] = spent[depth] + costs[candidate]
        for octet in range(effects.shape[1]):
            patterns[depth + 1, octet] = patterns[depth, octet] ^ effects[candidate, octet]
        depth += 1
        candidate += 1
