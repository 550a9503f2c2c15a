"""Solving H·x = 0 over GF(2) for a sparse H, without a dense inverse.

Peeling solves each row that has one unknown left. When no row has, a column is set aside as inactive.
The rows that remain form a small dense system in the inactive columns (Richardson and Urbanke,
"Efficient encoding of low-density parity-check codes", 2001). Vectors are bit-sliced: bit f of a
column's uint64 belongs to solution f, so one pass over the matrix serves 64 of them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mnstream.errors import InputError
from mnstream.support.arrays import ceil_div
from mnstream.support.compiled import inline, kernel, pointer

MAX_DENSE_ROWS = 20_000
MAX_DENSE_BITS = 1 << 32
ONE = np.uint64(1)


class Plan(NamedTuple):
    """Steps to a solution. Step i sums its terms; the first len(pivots) steps each solve a column."""

    starts: np.ndarray
    terms: np.ndarray
    pivots: np.ndarray
    dense_pivots: np.ndarray  # Inactive columns that the other steps' sums determine,
    dense_inverse: np.ndarray  # and which of those sums each one takes, as packed bits.


class Solver:
    """Completes values in the `free` columns to a solution. The first `known` columns are always free.

    `rank` is that of the other columns. Unless it equals the number of rows or `known` is 0, some
    values have no solution.
    """

    def __init__(self, matrix: csr_array, known: int = 0) -> None:
        self.columns = matrix.shape[1]
        by_column = matrix.tocsc()
        order, pivots = _peel(*_indices(matrix), *_indices(by_column), known)
        steps = matrix[order]
        solved_by_step = np.append(pivots, np.full(len(order) - len(pivots), -1))
        steps.data[steps.indices == np.repeat(solved_by_step, np.diff(steps.indptr))] = 0
        steps.eliminate_zeros()
        plan = Plan(*_indices(steps), pivots, np.zeros(0, np.int64), np.zeros((0, 0), np.uint64))

        inactive = np.setdiff1d(np.arange(known, self.columns), pivots)
        left_over = len(order) - len(pivots)
        if left_over > MAX_DENSE_ROWS or left_over * len(inactive) > MAX_DENSE_BITS:
            raise InputError(
                f"solving this matrix needs a dense system of {left_over:,} × {len(inactive):,}, past the limit of"
                f" {MAX_DENSE_ROWS:,} rows and 2^32 entries; use a shorter or sparser code"
            )
        dense = _dense_system(plan, inactive, self.columns)
        found = eliminate(dense, np.arange(len(inactive)))
        inverse = np.ascontiguousarray(dense[: len(found), ceil_div(len(inactive), 64) :])
        self.plan = plan._replace(dense_pivots=inactive[found], dense_inverse=inverse)
        self.rank = len(pivots) + len(found)
        self.free = np.concatenate([np.arange(known), np.delete(inactive, found)])

    @classmethod
    def systematic(cls, matrix: csr_array) -> "Solver":
        """A solver for a matrix of any rank, whose free columns are the first ones if that is possible."""
        rows, columns = matrix.shape
        with suppress(InputError):  # The last columns alone can be harder to solve for than the best ones.
            if columns > rows and (leading := cls(matrix, known=columns - rows)).rank == rows:
                return leading
        anywhere = cls(matrix)
        with suppress(InputError):
            if anywhere.rank < rows and (leading := cls(matrix, known=len(anywhere.free))).rank == anywhere.rank:
                return leading
        return anywhere

    def complete(self, values: np.ndarray, first: int = 0) -> np.ndarray:
        """Columns `first` onwards of the solutions for contiguous (frames, free) bits."""
        solutions = np.empty((len(values), self.columns - first), np.uint8)
        _complete_frames(self.plan, self.free, values, np.zeros(self.columns, np.uint64), solutions)
        return solutions


def _indices(matrix: csr_array) -> tuple[np.ndarray, np.ndarray]:
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)


@kernel
def _peel(
    row_starts: np.ndarray,
    row_columns: np.ndarray,
    column_starts: np.ndarray,
    column_rows: np.ndarray,
    known: int,
) -> tuple[np.ndarray, np.ndarray]:
    """All rows, those that solve a column first, and the columns that they solve."""
    rows, columns = len(row_starts) - 1, len(column_starts) - 1
    # Rows wait in one linked stack for each count of unknowns; stale entries are skipped.
    top = np.full(columns + 2, -1)
    below, waiting = np.full(len(row_columns) + rows, -1), np.full(len(row_columns) + rows, -1)
    unknowns, used = np.full(rows, 0), np.full(rows, 0)
    open_column = np.full(columns, 1)
    open_column[:known] = 0
    for row in range(rows):
        for edge in range(row_starts[row], row_starts[row + 1]):
            unknowns[row] += open_column[row_columns[edge]]
        below[row], waiting[row], top[unknowns[row]] = top[unknowns[row]], row, row
    order, pivots = np.full(rows, 0), np.full(rows, 0)
    entries, solved, fewest = rows, 0, 1
    while fewest <= columns:
        if top[fewest] < 0:
            fewest += 1
            continue
        row = waiting[top[fewest]]
        top[fewest] = below[top[fewest]]
        if unknowns[row] != fewest:
            continue
        column = heaviest = -1
        for edge in range(row_starts[row], row_starts[row + 1]):
            candidate = row_columns[edge]
            degree = column_starts[candidate + 1] - column_starts[candidate]
            if open_column[candidate] and degree > heaviest:
                column, heaviest = candidate, degree
        if fewest == 1:
            order[solved], pivots[solved], used[row] = row, column, 1
            solved += 1
        open_column[column] = 0
        for edge in range(column_starts[column], column_starts[column + 1]):
            touched = column_rows[edge]
            unknowns[touched] -= 1
            below[entries], waiting[entries], top[unknowns[touched]] = (
                top[unknowns[touched]],
                touched,
                entries,
            )
            entries += 1
        fewest = 1
    place = solved
    for row in range(rows):
        if not used[row]:
            order[place] = row
            place += 1
    return order, pivots[:solved]


@kernel
def _substitute(plan: Plan, words: np.ndarray, sums: np.ndarray) -> None:
    """Solve the peeled columns, and leave the sums of the other rows in `sums`."""
    starts, terms, values = pointer(plan.starts), pointer(plan.terms), pointer(words)
    peeled = len(plan.pivots)
    for step in range(peeled + len(sums)):
        total, term = np.uint64(0), starts[step]
        while term < starts[step + 1] and term >= 0:
            total ^= values[terms[term]]
            term += 1
        if step < peeled:
            values[plan.pivots[step]] = total
        else:
            sums[step - peeled] = total


def _dense_system(plan: Plan, inactive: np.ndarray, columns: int) -> np.ndarray:
    """[how the left-over rows depend on the inactive columns | identity], as packed bits."""
    rows = len(plan.starts) - 1 - len(plan.pivots)
    left = ceil_div(len(inactive), 64)
    dense = np.zeros((rows, left + ceil_div(rows, 64)), np.uint64)
    unit = ONE << np.arange(64, dtype=np.uint64)
    sums = np.zeros(rows, np.uint64)
    for word in range(left if rows else 0):
        words, group = np.zeros(columns, np.uint64), inactive[64 * word : 64 * word + 64]
        words[group] = unit[: len(group)]
        _substitute(plan, words, sums)
        dense[:, word] = sums
    dense[np.arange(rows), left + np.arange(rows) // 64] = unit[np.arange(rows) % 64]
    return dense


@kernel
def eliminate(packed: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Gauss-Jordan in place, taking pivot columns from `candidates` in order. Returns those taken."""
    rows, width = packed.shape
    memory = pointer(packed)
    pivots, rank = np.full(rows, 0), 0
    for column in candidates:
        word, bit = column >> 6, ONE << np.uint64(column & 63)
        row = rank
        while row < rows and not packed[row, word] & bit:
            row += 1
        if row == rows:
            continue
        for at in range(width):
            packed[rank, at], packed[row, at] = packed[row, at], packed[rank, at]
        for row in range(rows):
            if row != rank and packed[row, word] & bit:
                for at in range(width):
                    memory[row * width + at] ^= memory[rank * width + at]
        pivots[rank] = column
        rank += 1
    return pivots[:rank]


@inline
def _solve(plan: Plan, words: np.ndarray, sums: np.ndarray) -> None:
    for column in plan.dense_pivots:
        words[column] = 0
    _substitute(plan, words, sums)
    for row, column in enumerate(plan.dense_pivots):
        total = np.uint64(0)
        for first in range(0, len(sums), 64):
            taken = plan.dense_inverse[row, first >> 6]
            for bit in range(min(64, len(sums) - first)):
                total ^= pointer(sums)[first + bit] if taken >> np.uint64(bit) & ONE else np.uint64(0)
        words[column] = total
    if len(plan.dense_pivots):
        _substitute(plan, words, sums)


@kernel
def _complete_frames(
    plan: Plan, free: np.ndarray, values: np.ndarray, words: np.ndarray, solutions: np.ndarray
) -> None:
    given, wanted = values.shape[1], solutions.shape[1]
    sums = np.empty(len(plan.starts) - 1 - len(plan.pivots), np.uint64)
    sliced = np.empty(given, np.uint64)
    octets = np.empty(wanted, np.uint8)
    source, target, memory = pointer(values), pointer(solutions), pointer(words)
    for first in range(0, len(values), 64):
        frames = min(64, len(values) - first)
        sliced[:] = 0
        for frame in range(frames):
            for at in range(given):
                sliced[at] |= np.uint64(source[(first + frame) * given + at]) << np.uint64(frame)
        for at in range(given):
            memory[free[at]] = sliced[at]
        _solve(plan, words, sums)
        for frame in range(frames):
            if frame % 8 == 0:  # Bytes go eight times as far in a vector as words do.
                for at in range(wanted):
                    octets[at] = np.uint8(memory[len(words) - wanted + at] >> np.uint64(frame))
            mask = np.uint8(1 << frame % 8)
            for at in range(wanted):
                target[(first + frame) * wanted + at] = np.uint8(octets[at] & mask) != 0
