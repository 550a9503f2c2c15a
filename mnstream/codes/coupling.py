"""Spatial coupling: the checks of position t hold bits of positions t − memory to t.

    H_0·x_t + H_1·x_(t−1) + ... + H_m·x_(t−m) = 0

A stream is a row of chains. Each starts from zeros, which sets decoding off, and ends in a tail of
positions whose inputs are known.
"""

from dataclasses import dataclass, field

import numpy as np

from mnstream.codes.protograph import Protograph
from mnstream.errors import InputError, check_count
from mnstream.support.arrays import ceil_div

MAX_MEMORY, MAX_WINDOW, MAX_TAIL = 32, 128, 64
MAX_CHAIN, MAX_CIRCULANTS = 1 << 20, 4096
# The window decoder's vectors then fit a circulant on every CPU.
CIRCULANT_MULTIPLE = 16
# A bit counts as decided from this LLR on. Where a chain's end leaves a bit weakly protected, it is
# then far more often flagged than wrong.
DECIDED_LLR = 7.0


@dataclass(frozen=True, eq=False)
class CoupledProtograph:
    """The components B_0 to B_m of a coupled MacKay-Neal base matrix, each with its punctured columns first.

    >>> coupled = CoupledProtograph([[[1, 1]], [[1, 1]], [[1, 1]], [[1, 1]]])
    >>> coupled.memory, str(coupled.base)
    (3, '4 | 4')
    """

    components: np.ndarray

    def __post_init__(self) -> None:
        try:
            components = np.array(self.components, float)
            count, _, _ = components.shape
        except (TypeError, ValueError):
            raise InputError("the components of a coupled base matrix are a list of matrices of one shape") from None
        check_count("the memory, one less than the components,", count - 1, 1, MAX_MEMORY)
        checked = [Protograph(part, part.shape[1] - len(part)).matrix for part in components]
        object.__setattr__(self, "components", np.array(checked))
        self.base.check_encodable()
        encoding_order(self.components[0, :, self.base.punctured :])

    @property
    def memory(self) -> int:
        """How many earlier positions a check reaches."""
        return len(self.components) - 1

    @property
    def base(self) -> Protograph:
        """The uncoupled base matrix, which is the sum of the components."""
        _, rows, columns = self.components.shape
        return Protograph(self.components.sum(axis=0), columns - rows)


def encoding_order(square: np.ndarray) -> list[tuple[int, int]]:
    """(row, column) pairs of B2's first component, such that each row has one column that no earlier row has."""
    left = square.copy()
    order: list[tuple[int, int]] = []
    while len(order) < len(square):
        ready = np.flatnonzero(left.sum(axis=1) == 1)
        if not len(ready):
            raise InputError(
                "the coupled code cannot encode position by position: the sent columns of its first component"
                " must form a triangle with ones on the diagonal, in some order; move edges to later components"
            )
        order.append((int(ready[0]), int(left[ready[0]].argmax())))
        left[:, order[-1][1]] = 0
    return order


class Chains:
    """How a code's frames follow one another. This is a block code's case: each alone, with no tail."""

    window = 1  # Frames that the decoder holds.
    chain = 1  # Message frames that depend on one another.

    def tail(self, k: int) -> int:
        """The frames that end a chain whose last ones carry k bits."""
        return 0

    def positions(self, rows: int, k: int) -> int:
        """The frames in a stream of so many messages, with its tails."""
        return rows + ceil_div(rows, self.chain) * self.tail(k)

    def settings(self, positions: int, setting: int) -> np.ndarray | int:
        """For each frame of a whole stream at one rate: that setting, or 0 in a tail."""
        return setting

    def message_share(self, k: int) -> float:
        """The share of a long stream's frames that carry a message."""
        return self.chain / (self.chain + self.tail(k))


@dataclass(frozen=True, eq=False)
class Coupling(Chains):
    """What a coupled code has beyond its circulants."""

    delays: np.ndarray  # For each circulant, the component that it belongs to.
    window: int = field()  # Positions that the decoder holds.
    chain: int = field()  # Message positions in a chain. After a loss, decoding picks up with the next chain.
    # (least k, positions), by falling k. Weak signals need a longer tail to protect a chain's last bits.
    tails: tuple[tuple[int, int], ...]

    def __post_init__(self) -> None:
        check_count("the coupling's memory", self.memory, 1, MAX_MEMORY)
        check_count("window", self.window, self.memory + 1, MAX_WINDOW)
        check_count("chain", self.chain, 1, MAX_CHAIN)
        lengths = [k for k, _ in self.tails]
        if lengths[-1:] != [0] or lengths != sorted(set(lengths), reverse=True):
            raise InputError("the tails must be listed by falling k, down to k = 0")
        for _, positions in self.tails:
            check_count("a tail", positions, 1, MAX_TAIL)

    @property
    def memory(self) -> int:
        """How many earlier positions a check reaches."""
        return int(self.delays.max(initial=0))

    def tail(self, k: int) -> int:
        """The positions that end a chain whose last ones carry k bits."""
        return next(positions for least_k, positions in self.tails if k >= least_k)

    def settings(self, positions: int, setting: int) -> np.ndarray:
        """For each position of a whole stream at one rate: k, or 0 in a tail."""
        tail = self.tail(setting)
        places = np.arange(positions) % (self.chain + tail)
        if positions and places[-1] < tail:
            raise InputError(
                f"no stream has {positions} positions: up to {self.chain} messages are followed by a tail of {tail};"
                " give all that `encode` made, with LLRs of 0 for a position that was lost"
            )
        return np.where((places < self.chain) & (np.arange(positions) < positions - tail), setting, 0)
