"""A base matrix B = [B1 | B2] whose first columns are punctured."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from mnstream.errors import InputError, check_count

MAX_BASE_COLUMNS = 256
MAX_ENTRY = 32


@dataclass(frozen=True, eq=False)
class Protograph:
    """An n0 × (h0 + n0) base matrix. Entry (i, j) counts the edges between check i and bit j.

    >>> Protograph([[3, 1, 1], [1, 0, 3]], punctured=1).inner_rate
    0.5
    """

    matrix: np.ndarray
    punctured: int

    def __post_init__(self) -> None:
        try:
            given = np.array(self.matrix, float)
            rows, columns = given.shape
        except (TypeError, ValueError):
            raise InputError("a base matrix is a table of numbers with rows of equal length") from None
        if not 1 <= rows < columns <= MAX_BASE_COLUMNS:
            raise InputError(
                f"the base matrix is {rows} × {columns}; it needs more columns than rows,"
                f" and at most {MAX_BASE_COLUMNS} columns"
            )
        for row, column in np.argwhere(~np.isin(given, np.arange(MAX_ENTRY + 1)))[:1]:
            raise InputError(
                f"row {row + 1}, column {column + 1} is {given[row, column]:g};"
                f" an entry counts edges, so give a whole number from 0 to {MAX_ENTRY}"
            )
        check_count("the number of punctured columns", self.punctured, 1, columns - 1)
        if columns - self.punctured != rows:
            raise InputError(
                f"{self.punctured} punctured columns leave {columns - self.punctured} transmitted ones for"
                f" {rows} rows; B2 must be square, so puncture {columns - rows} or change the rows"
            )
        object.__setattr__(self, "matrix", given.astype(np.int64))
        self.matrix.flags.writeable = False

    @property
    def transmitted(self) -> int:
        return len(self.matrix)

    @property
    def inner_rate(self) -> float:
        return self.punctured / self.transmitted

    def check_encodable(self) -> None:
        """Refuse a matrix that no lifting turns into a code."""
        for column in np.flatnonzero(~self.matrix.any(axis=0))[:1]:
            raise InputError(f"column {column + 1} of the base matrix is empty; give it an edge")
        rank = structural_rank(csr_array(self.matrix[:, self.punctured :]))
        if rank < self.transmitted:
            raise InputError(
                f"the base matrix cannot encode: B2 has structural rank {rank} of {self.transmitted}, so its"
                " checks constrain the matcher's word; give each row a transmitted column of its own"
            )

    def rows(self) -> list[str]:
        return [
            " ".join([*map(str, row[: self.punctured]), "|", *map(str, row[self.punctured :])]) for row in self.matrix
        ]

    def __str__(self) -> str:
        return "\n".join(self.rows())
