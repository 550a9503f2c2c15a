"""Making H2 invertible by removing a few of its edges."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from mnstream.codes.code import Code
from mnstream.codes.gf2 import Solver
from mnstream.codes.sparse import edges_of, from_edges, without_edges


def make_invertible(code: Code, rng: np.random.Generator) -> Code | None:
    """Remove edges of H2 until it is invertible, or return None if that is not possible.

    Removing (i, j) raises the rank if row i is in a dependency among rows and column j in one among
    columns. In an accumulator this opens the cycle.
    """
    while code.solver.rank < code.n:
        square = code.parity_check[:, code.h :]
        degrees = np.bincount(square.indices, minlength=code.n)
        rows, columns = _rank_raising_edges(square, rng)
        if not len(rows):
            rows, columns = _edges_of_singular_blocks(square, rng)
        if not len(rows):
            return None
        edge = rng.choice(np.flatnonzero(degrees[columns] == degrees[columns].max()))
        removed = (int(rows[edge]), code.h + int(columns[edge]))
        matrix = without_edges(code.parity_check, (removed,))
        code = replace(code, parity_check=matrix, removed_edges=(*code.removed_edges, removed))
    return code


def _rank_raising_edges(square: csr_array, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = edges_of(square)
    useful = _dependent(csr_array(square.T), rng)[rows] & _dependent(square, rng)[columns]
    useful &= np.bincount(columns)[columns] > 1
    return rows[useful], columns[useful]


def _edges_of_singular_blocks(square: csr_array, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For when no single edge helps. In block triangular form, each diagonal block must be invertible.

    Edges of a perfect matching stay, so that at worst a block ends up triangular.
    """
    rows, columns = edges_of(square)
    row_of_column = maximum_bipartite_matching(square, perm_type="row")
    if (row_of_column < 0).any():
        return rows[:0], columns[:0]
    _, block = connected_components(from_edges(rows, row_of_column[columns], square.shape), connection="strong")
    inside = block[rows] == block[row_of_column[columns]]
    diagonal = from_edges(rows[inside], columns[inside], square.shape)
    if len((raising := _rank_raising_edges(diagonal, rng))[0]):
        return raising
    spare = inside & (rows != row_of_column[columns]) & _dependent(diagonal, rng)[columns]
    return rows[spare], columns[spare]


def _dependent(matrix: csr_array, rng: np.random.Generator) -> np.ndarray:
    """Which columns occur in some solution of matrix·x = 0."""
    solver = Solver(matrix)
    return np.asarray(solver.complete(rng.integers(0, 2, (64, len(solver.free)), np.uint8)).any(axis=0))
