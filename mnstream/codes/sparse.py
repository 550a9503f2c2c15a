"""The one form in which the library holds a binary matrix."""

import hashlib
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from mnstream.errors import InputError

MAX_COLUMNS = 1 << 21
MAX_EDGES = 1 << 23
MAX_UNPACKED_BYTES = 1 << 28


def check_size(rows: int, columns: int, edges: int = 0) -> None:
    """Refuse a matrix that is empty or beyond the limits."""
    if min(rows, columns) < 1 or max(rows, columns) > MAX_COLUMNS:
        raise InputError(f"the matrix is {rows:,} × {columns:,}; each side must be from 1 to {MAX_COLUMNS:,}")
    if edges > MAX_EDGES:
        raise InputError(f"the matrix has {edges:,} ones; the limit is {MAX_EDGES:,}")


def as_parity_check(matrix: Any) -> csr_array:
    """A copy of a sparse or dense 0/1 matrix, as uint8 CSR with sorted indices."""
    try:
        copy = csr_array(_checked_sparse(matrix) if issparse(matrix) else _checked_dense(matrix), copy=True)
        rows, columns = copy.shape
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"a {type(matrix).__name__} is no parity-check matrix; give a two-dimensional array of 0 and 1,"
            " sparse or dense, such as code.parity_check or read_matrix(path)"
        ) from None
    copy.sum_duplicates()
    copy.eliminate_zeros()
    check_size(rows, columns, copy.nnz)
    if (copy.data != 1).any():
        raise InputError("the matrix has entries other than 0 and 1; lift a base matrix before decoding it")
    ones = np.ones(copy.nnz, np.uint8)
    return csr_array((ones, copy.indices.astype(np.int32), copy.indptr.astype(np.int32)), shape=copy.shape)


def _checked_sparse(matrix: Any) -> Any:
    """Converting a matrix with indices out of range would write outside its memory."""
    rows, columns = matrix.shape
    check_size(rows, columns)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _checked_dense(matrix: Any) -> np.ndarray:
    array = np.asarray(matrix)
    if array.dtype.kind not in "biu":
        array = array.astype(float, casting="same_kind" if array.dtype.kind == "c" else "unsafe", copy=False)
    rows, columns = array.shape
    check_size(rows, columns, int(np.count_nonzero(array)))
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def from_edges(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """A parity-check matrix with ones at these places."""
    return as_parity_check(csr_array((np.ones(len(rows), np.int32), (rows, columns)), shape=shape))


def edges_of(matrix: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of every one, in row order."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices.astype(np.int64)


def fingerprint(matrix: csr_array) -> str:
    """The first 16 hex digits of SHA-256 over the shape and all (row, column), as little-endian int64."""
    numbers = np.concatenate([matrix.shape, np.column_stack(edges_of(matrix)).ravel()])
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:16]


def without_edges(matrix: csr_array, removed: tuple[tuple[int, int], ...]) -> csr_array:
    """A copy of the matrix without these (row, column) entries."""
    rows, columns = edges_of(matrix)
    width = matrix.shape[1]
    keep = ~np.isin(rows * width + columns, [row * width + column for row, column in removed])
    return from_edges(rows[keep], columns[keep], matrix.shape)
