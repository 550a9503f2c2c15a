"""A code: a parity-check matrix with a role for each column, and where it came from."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from mnstream.codes.circulants import Circulants
from mnstream.codes.coupling import CIRCULANT_MULTIPLE, MAX_CIRCULANTS, Chains, Coupling, encoding_order
from mnstream.codes.curves import CurvePoint
from mnstream.codes.gf2 import Solver
from mnstream.codes.profile import RateProfile
from mnstream.codes.protograph import Protograph
from mnstream.codes.roles import KNOWN, SENT, checked_roles, mackay_neal_roles, sent_order, with_roles
from mnstream.codes.sparse import as_parity_check, fingerprint
from mnstream.errors import InputError, check_count, located


@dataclass(frozen=True, eq=False)
class Code:
    """The words x with H·xᵀ = 0, each of whose bits is sent once or more, punctured or known.

    Without `roles` it is a MacKay-Neal code: H = [H1 | H2] is n × (h + n), a matcher feeds the first h
    columns, which are punctured, and the rest are sent. With `roles` it is an ordinary LDPC code of any
    shape and rank. A role is the number of times that the column is sent, or −1 for a known 0.
    With a `coupling` it is one position of a coupled MacKay-Neal code, and H is the sum of its components.

    >>> hamming = Code([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]], roles=[1] * 7)
    >>> [(code.n, code.h) for code in (hamming, hamming.shortened(3), hamming.plain(punctured=[6]))]
    [(7, 4), (6, 3), (6, 4)]
    """

    parity_check: csr_array = field(repr=False)
    name: str = "the code"
    base: Protograph | None = field(default=None, repr=False)
    # The matrix is these circulants without the removed (row, column) edges.
    circulants: Circulants | None = field(default=None, repr=False)
    removed_edges: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    curves: tuple[CurvePoint, ...] = field(default=(), repr=False)
    _: KW_ONLY
    roles: np.ndarray | None = field(default=None, repr=False)
    # Without one, a MacKay-Neal code is the paper's: all h bits are matched to one weight.
    profile: RateProfile | None = field(default=None, repr=False)
    # Whether a fixed sequence is added to the sent bits, so that a shifted frame is no codeword.
    coset: bool = field(default=False, repr=False)
    coupling: Coupling | None = field(default=None, repr=False)
    # Of an ordinary code: a frame starts at this column and wraps round, as with a redundancy version of 5G NR.
    first_sent: int = field(default=0, repr=False)
    # Of an ordinary code: further checks that only the encoder obeys, where a standard uses a subcode of its matrix.
    encoder_checks: csr_array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parity_check", as_parity_check(self.parity_check))
        rows, columns = self.parity_check.shape
        with located(self.name):
            if self.roles is not None:
                object.__setattr__(self, "roles", checked_roles(self.roles, columns))
            elif columns <= rows:
                raise InputError(
                    f"the matrix is {rows} × {columns}; a code needs more columns than rows,"
                    " so transpose it if its checks are columns"
                )
            if self.profile and self.is_plain:
                raise InputError("an ordinary code has one rate, so it takes no rate profile")
            if self.profile:
                self.profile.check_fits(self.h, self.n)
            if self.coupling:
                self._check_coupling(self.coupling)

    def _check_coupling(self, coupling: Coupling) -> None:
        if (
            self.profile is None
            or self.profile.shapings
            or self.removed_edges
            or any(group.replaces for group in self.profile.groups)
        ):
            raise InputError("a coupled code needs rate profiles, and has no removed edges or replaced columns")
        if self.circulants is None or self.circulants.size % CIRCULANT_MULTIPLE:
            raise InputError(f"a coupled code needs circulants whose size is a multiple of {CIRCULANT_MULTIPLE}")
        if len(self.circulants.entries) > MAX_CIRCULANTS or max(self.circulants.shape) > MAX_CIRCULANTS // 8:
            raise InputError(f"a position is limited to {MAX_CIRCULANTS} circulants in {MAX_CIRCULANTS // 8} columns")
        if coupling.delays.shape != (len(self.circulants.entries),) or self.components.max() > 1:
            raise InputError("each circulant needs a delay, and those of one block need different ones")
        encoding_order(self.components[0, :, self.h // self.circulants.size :])

    @cached_property
    def components(self) -> np.ndarray:
        """Of a coupled code: how many circulants each block has, for each delay."""
        if self.coupling is None or self.circulants is None:
            raise InputError(f"{self.name} is not coupled, so it has no components")
        counts = np.zeros((self.coupling.memory + 1, *self.circulants.shape), np.int64)
        np.add.at(counts, (self.coupling.delays, *self.circulants.entries.T[:2]), 1)
        return counts

    @property
    def chains(self) -> Chains:
        """How the frames follow one another, for either kind of code."""
        return self.coupling or Chains()

    def with_stream(self, window: int | None = None, chain: int | None = None) -> "Code":
        """A coupled code with another window or chain length. None keeps the code's own."""
        if window is None and chain is None:
            return self
        if self.coupling is None:
            raise InputError(f"{self.name} is a block code, which has no window or chain; sc-25600 has")
        changes = {name: value for name, value in (("window", window), ("chain", chain)) if value is not None}
        with located(self.name):
            return replace(self, coupling=replace(self.coupling, **changes))  # type: ignore[arg-type]

    def check_block_code(self, use: str) -> None:
        """Refuse a coupled code for a `use` that takes each frame for a codeword of its own."""
        if self.coupling:
            raise InputError(f"{self.name} is a coupled stream code, and {use} needs a block code, such as mnp-12000")

    @property
    def is_plain(self) -> bool:
        """Whether this is an ordinary LDPC code, with no matcher."""
        return self.roles is not None

    @cached_property
    def column_roles(self) -> np.ndarray:
        """The role of each column, for either kind of code."""
        rows, columns = self.parity_check.shape
        return mackay_neal_roles(columns - rows, columns) if self.roles is None else self.roles

    @cached_property
    def sent_columns(self) -> np.ndarray:
        """The column behind each bit of a frame. With rate profiles that depends on k: see `Codec.sent_columns`."""
        return sent_order(self.column_roles, self.first_sent)

    @cached_property
    def n(self) -> int:
        """Transmitted bits in a frame."""
        return len(self.sent_columns)

    @cached_property
    def h(self) -> int:
        """Bits that the encoder takes: the matcher's word, or an ordinary code's k message bits."""
        return len(self.input_columns)

    @cached_property
    def input_columns(self) -> np.ndarray:
        """Where the encoder's input stands in the codeword. They are the first columns if the matrix allows it."""
        rows, columns = self.parity_check.shape
        return self.unknown_columns[self.solver.free] if self.is_plain else np.arange(columns - rows)

    @cached_property
    def unknown_columns(self) -> np.ndarray:
        """The columns that are not known to be 0."""
        return np.flatnonzero(self.column_roles != KNOWN)

    @property
    def transmitted(self) -> np.ndarray:
        """A mask of the matrix's transmitted columns."""
        return self.column_roles >= SENT

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the matrix. That of a coupled code is of its components, side by side."""
        if self.coupling and self.circulants:
            rows, columns = self.circulants.shape
            entries = self.circulants.entries + np.outer(self.coupling.delays, [0, columns, 0])
            return fingerprint(
                Circulants(self.circulants.size, (rows, columns * len(self.components)), entries).expand()
            )
        return fingerprint(self.parity_check)

    @cached_property
    def solver(self) -> Solver:
        """Completes the input to a codeword, over the columns that are not known."""
        self.check_block_code("solving its matrix")
        if not self.is_plain:
            return Solver(self.parity_check, known=self.h)
        with located(self.name):
            checks = (
                self.parity_check if self.encoder_checks is None else vstack([self.parity_check, self.encoder_checks])
            )
            return Solver.systematic(csr_array(checks)[:, self.unknown_columns])

    def check_encodable(self) -> None:
        """Refuse a code that has no codeword for some input, or no input."""
        if self.is_plain and not self.h:
            raise InputError(
                f"{self.name}: its only codeword is zero; shorten fewer columns, or transpose the matrix if its"
                " checks are columns"
            )
        if not (self.is_plain or self.coupling) and self.solver.rank < self.n:
            raise InputError(
                f"{self.name} cannot encode: H2, its last {self.n} columns, has rank {self.solver.rank};"
                " make a code with `mnstream lift`, or treat this one as an ordinary LDPC code with"
                " `mnstream simulate --plain`"
            )

    def plain(self, punctured: Iterable[int] = (), known: Iterable[int] = ()) -> "Code":
        """This code as an ordinary one, with further columns, counted from 0, punctured or known."""
        self.check_block_code("work on one plain matrix")
        with located(self.name):
            roles = with_roles(self.column_roles, punctured, known)
        if self.is_plain and np.array_equal(roles, self.column_roles):
            return self
        return replace(self, roles=roles, profile=None, curves=())

    def shortened(self, k: int) -> "Code":
        """An ordinary code with k message bits: the last of this one's are known."""
        code = self.plain()
        code.check_encodable()
        with located(self.name):
            check_count("k", k, 1, code.h)
        return code.plain(known=code.input_columns[k:])
