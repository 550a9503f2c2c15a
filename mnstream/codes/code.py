"""An inner code: the mother matrix [H1 | H2] and where it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.circulants import Circulants
from mnstream.codes.curves import CurvePoint
from mnstream.codes.gf2 import Solver
from mnstream.codes.protograph import Protograph
from mnstream.codes.sparse import as_parity_check, fingerprint
from mnstream.errors import InputError


@dataclass(frozen=True, eq=False)
class Code:
    """The words c with c·H2ᵀ = v·H1ᵀ. The matrix is n × (h + n), and its first h columns are punctured."""

    parity_check: csr_array = field(repr=False)
    name: str = "the code"
    base: Protograph | None = field(default=None, repr=False)
    # The matrix is these circulants without the removed (row, column) edges.
    circulants: Circulants | None = field(default=None, repr=False)
    removed_edges: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    curves: tuple[CurvePoint, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parity_check", as_parity_check(self.parity_check))
        if self.h < 1:
            raise InputError(
                f"{self.name}: the matrix is {self.n} × {self.n + self.h}; a code needs more columns than rows,"
                " so transpose it if its checks are columns"
            )

    @property
    def n(self) -> int:
        """Transmitted bits in a frame."""
        return int(self.parity_check.shape[0])

    @property
    def h(self) -> int:
        """Punctured bits in a frame: the matcher's word."""
        return int(self.parity_check.shape[1]) - self.n

    @property
    def transmitted(self) -> np.ndarray:
        """A mask of the matrix's transmitted columns."""
        return np.arange(self.h + self.n) >= self.h

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.parity_check)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.parity_check, known=self.h)

    def check_encodable(self) -> None:
        if self.solver.rank < self.n:
            raise InputError(
                f"{self.name} cannot encode: H2, its last {self.n} columns, has rank {self.solver.rank};"
                " make a code with `mnstream lift`, or treat this one as an ordinary LDPC code with"
                " `mnstream simulate --plain`"
            )
