"""A base matrix with a role for each column."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.roles import KNOWN, PUNCTURED, checked_roles, mackay_neal_roles, with_roles
from mnstream.errors import InputError, check_count

MAX_BASE_COLUMNS = 256
MAX_ENTRY = 32


@dataclass(frozen=True, eq=False)
class Protograph:
    """A base matrix. Entry (i, j) counts the edges between check i and bit j.

    That of a MacKay-Neal code is B = [B1 | B2], with `punctured` columns in B1 and a square B2.
    `Protograph.plain` makes that of an ordinary code, which has `roles` as a `Code` does.

    >>> Protograph([[3, 1, 1], [1, 0, 3]], punctured=1).inner_rate
    0.5
    >>> Protograph.plain([[0, 0, 1, 0, 2], [1, 1, 0, 1, 3], [1, 2, 0, 2, 1]], punctured=[4]).inner_rate
    0.5
    """

    matrix: np.ndarray
    punctured: int
    roles: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def plain(cls, matrix: Any, punctured: Iterable[int] = (), known: Iterable[int] = ()) -> "Protograph":
        """An ordinary code's base matrix. Columns count from 0, and those not named keep their role or are sent."""
        if isinstance(matrix, Protograph):
            matrix, roles = matrix.matrix, matrix.column_roles
        else:
            roles = np.ones(_checked_entries(matrix).shape[1], np.int64)
        return cls(matrix, 0, roles=with_roles(roles, punctured, known))

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", _checked_entries(self.matrix))
        rows, columns = self.matrix.shape
        if self.roles is not None:
            object.__setattr__(self, "roles", checked_roles(self.roles, columns))
            object.__setattr__(self, "punctured", int((self.roles == PUNCTURED).sum()))
            if not 0 < self.inner_rate < 1:
                raise InputError(
                    f"these roles give rate {self.inner_rate:.3g}; for a rate between 0 and 1, puncture at most"
                    f" {rows - 1} columns and shorten at most {columns - rows - 1}"
                )
            return
        check_count("the number of punctured columns", self.punctured, 1, columns - 1)
        if columns - self.punctured != rows:
            raise InputError(
                f"{self.punctured} punctured columns leave {columns - self.punctured} transmitted ones for"
                f" {rows} rows; B2 must be square, so puncture {columns - rows}, change the rows, or use --plain"
            )

    @property
    def is_plain(self) -> bool:
        """Whether this is the base matrix of an ordinary LDPC code."""
        return self.roles is not None

    @property
    def column_roles(self) -> np.ndarray:
        """The role of each column, for either kind of base matrix."""
        return mackay_neal_roles(self.punctured, self.matrix.shape[1]) if self.roles is None else self.roles

    @property
    def transmitted(self) -> int:
        """Columns sent, with repeats."""
        return int(self.column_roles.clip(0).sum())

    @property
    def inner_rate(self) -> float:
        """The design rate: the highest of a MacKay-Neal code, and the only one of an ordinary code."""
        return (int((self.column_roles != KNOWN).sum()) - len(self.matrix)) / self.transmitted

    def check_encodable(self) -> None:
        """Refuse a matrix that no lifting turns into a code."""
        empty = np.flatnonzero(~self.matrix.any(axis=0))
        if len(empty):
            raise InputError(f"column {empty[0] + 1} of the base matrix is empty; give it an edge")
        if self.is_plain:
            return
        from scipy.sparse.csgraph import structural_rank  # It takes a tenth of a second to load.

        rank = structural_rank(csr_array(self.matrix[:, self.punctured :]))
        if rank < self.transmitted:
            raise InputError(
                f"the base matrix cannot encode: B2 has structural rank {rank} of {self.transmitted}, so its"
                " checks constrain the matcher's word; give each row a transmitted column of its own"
            )

    def rows(self) -> list[str]:
        """The rows as text, with "|" between B1 and B2."""
        rows = [list(map(str, row)) for row in self.matrix]
        if not self.is_plain:
            rows = [[*row[: self.punctured], "|", *row[self.punctured :]] for row in rows]
        return [" ".join(row) for row in rows]

    def __str__(self) -> str:
        return "\n".join(self.rows())


def _checked_entries(matrix: Any) -> np.ndarray:
    try:
        given = np.array(matrix, float)
        rows, columns = given.shape
    except (TypeError, ValueError):
        raise InputError("a base matrix is a table of numbers with rows of equal length") from None
    if not 1 <= rows < columns <= MAX_BASE_COLUMNS:
        raise InputError(
            f"the base matrix is {rows} × {columns}; it needs more columns than rows,"
            f" and at most {MAX_BASE_COLUMNS} columns"
        )
    bad = ~np.isin(given, np.arange(MAX_ENTRY + 1))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"row {row + 1}, column {column + 1} is {given[row, column]:g};"
            f" an entry counts edges, so give a whole number from 0 to {MAX_ENTRY}"
        )
    entries = given.astype(np.int64)
    entries.flags.writeable = False
    return entries
