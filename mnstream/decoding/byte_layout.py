"""The layout of the int8 pass. That pass may take the rows in any order, so it can use circulants that are hidden."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.circulants import Circulants, divisors, find_circulants
from mnstream.codes.sparse import edges_of
from mnstream.decoding.layout import Layout, Mends, across_circulant
from mnstream.decoding.llr_vectors import BYTE_LANES

# Smaller circulants fill so few int8 lanes that the exact decoder is as fast.
_LEAST_CIRCULANT = 12
_MOST_MISSING_EDGES = 4


def byte_layout(matrix: csr_array) -> tuple[Layout, Mends | None] | None:
    """None if the matrix has no circulants that are worth it."""
    # A bit without a check is decided by its LLR alone, whose sign rounding could lose.
    if len(np.unique(matrix.indices)) < matrix.shape[1]:
        return None
    single = find_circulants(matrix, single=True)
    least = max(single.size + 1 if single else 0, _LEAST_CIRCULANT)
    sizes = [size for size in reversed(divisors(math.gcd(*matrix.shape))) if size >= least]
    for size in (size for size in sizes if -matrix.nnz % size <= _MOST_MISSING_EDGES):
        for row_places, column_places in _orders(matrix.shape, size):
            if found := _nearly_circulant(matrix, size, row_places, column_places):
                layout, mends = across_circulant(matrix, found[0], BYTE_LANES, found[1])
                moved = np.flatnonzero(column_places != np.arange(len(column_places)))
                order = np.argsort(column_places)[moved[0] if len(moved) else len(column_places) :]
                return layout, mends._replace(order=order.astype(np.uint32))
    if single and single.size >= _LEAST_CIRCULANT:
        return across_circulant(matrix, single, BYTE_LANES)[0], None
    return None


def _orders(shape: tuple[int, int], size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The places of the rows and the columns: as they are, with the checks and parity bits interleaved, or all."""

    def gathered(count: int) -> np.ndarray:
        return np.arange(count) % (count // size) * size + np.arange(count) // (count // size)

    rows, columns = shape
    yield np.arange(rows), np.arange(columns)
    if columns > rows:  # As in DVB-S2.
        yield gathered(rows), np.concatenate([np.arange(columns - rows), columns - rows + gathered(rows)])
    yield gathered(rows), gathered(columns)


def _nearly_circulant(
    matrix: csr_array, size: int, row_places: np.ndarray, column_places: np.ndarray
) -> tuple[Circulants, np.ndarray] | None:
    """The circulants, and the edges that the matrix lacks of them as rows of (entry, row within it)."""
    old_rows, old_columns = edges_of(matrix)
    rows, columns = row_places[old_rows], column_places[old_columns]
    shape = (matrix.shape[0] // size, matrix.shape[1] // size)
    labels = ((rows // size) * shape[1] + columns // size) * size + (columns - rows) % size
    kinds, counts = np.unique(labels, return_counts=True)
    if len(kinds) * size - matrix.nnz > _MOST_MISSING_EDGES:
        return None
    blocks, shifts = np.divmod(kinds, size)
    circulants = Circulants(size, shape, np.column_stack([*np.divmod(blocks, shape[1]), shifts]))
    missing = [
        (entry, row)
        for entry in np.flatnonzero(counts < size)
        for row in np.setdiff1d(np.arange(size), rows[labels == kinds[entry]] % size)
    ]
    # A sum of circulants needs another layer on its columns, and must be whole.
    per_block = circulants.counts()
    is_alone = (per_block.max(axis=0) > 1) & (np.count_nonzero(per_block, axis=0) == 1)
    if is_alone.any() or any(per_block.flat[blocks[entry]] > 1 for entry, _ in missing):
        return None
    return circulants, np.array(missing, np.int64).reshape(-1, 2)
