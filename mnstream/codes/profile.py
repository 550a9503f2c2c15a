"""A code's rate profiles: for each k, which of its h input bits are free, matched or known.

The input bits form groups, which a growing message fills in order. Full groups are free. Those that the
message does not reach are known to be 0. The group in between is shortened or, if it is `matched`, gets
a word of the lowest weight that holds the rest of the message.

A profile may also have shapings, for QAM. In each, a fixed number of groups is free, some of those carry the
labels of the amplitudes, and the CCDM that chooses the amplitudes sets the rate.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mnstream.errors import InputError, check_count, located


@dataclass(frozen=True)
class Group:
    """The input columns from `first` to `first + size`.

    With `replaces`, the first of as many parity columns, each free bit is sent in place of one of those.
    Matched bits are biased, and are never sent.
    """

    first: int
    size: int
    matched: bool = False
    replaces: int | None = None


@dataclass(frozen=True)
class Shaping:
    """How the code carries one constellation. The sent bits that label no amplitude are the signs."""

    bits: int  # Per symbol: 4, 6 or 8.
    free_groups: int
    levels: tuple[tuple[int, ...], ...]  # For each bit of an amplitude's label, the groups that hold it, from 0.
    least_k: int  # From this message length on, it is the best choice.


@dataclass(frozen=True)
class RateProfile:
    """Groups in the order in which they fill, and the shortest message.

    >>> RateProfile((Group(0, 60), Group(60, 60, replaces=1260)), least_k=30).largest_k
    120
    """

    groups: tuple[Group, ...]
    least_k: int = 1
    shapings: tuple[Shaping, ...] = ()  # By rising bits per symbol.

    @property
    def largest_k(self) -> int:
        """The message length with every group free."""
        return sum(group.size for group in self.groups)

    def scaled(self, old: int, new: int) -> "RateProfile":
        """For another lifting of the base matrix, in which a column has `new` bits instead of `old`."""

        def scale(bits: int) -> int:
            if bits * new % old:
                raise InputError("its rate profile cuts through a column of the base matrix; choose another length")
            return bits * new // old

        groups = tuple(
            Group(scale(each.first), scale(each.size), each.matched, each.replaces and scale(each.replaces))
            for each in self.groups
        )
        shapings = tuple(replace(each, least_k=round(each.least_k * new / old)) for each in self.shapings)
        return RateProfile(groups, max(round(self.least_k * new / old), 1), shapings)

    def check_fits(self, h: int, n: int) -> None:
        """Refuse a profile that does not fit a matrix of h input columns and n parity columns."""
        taken = np.zeros(h + n, bool)
        for number, group in enumerate(self.groups, 1):
            place = f"the rate profile does not fit the matrix: group {number}"
            size = check_count(f"{place}: its size", group.size, 2 if group.matched else 1, h)
            starts = [check_count(f"{place}: its first column", group.first, 0, h - size)]
            if group.replaces is not None:
                starts.append(
                    check_count(f"{place}: the first column that it replaces", group.replaces, h, h + n - size)
                )
            for start in starts:
                if taken[start : start + size].any():
                    raise InputError(f"{place} shares columns with an earlier group; use each column once")
                taken[start : start + size] = True
        if not self.groups:
            raise InputError("the rate profile has no groups; give it at least one")
        check_count("the rate profile's least_k", self.least_k, 1, self.largest_k)
        for number, shaping in enumerate(self.shapings, 1):
            with located(f"shaping {number} does not fit the rate profile"):
                self._check_shaping(shaping, n)
        if any(one.bits >= other.bits for one, other in pairwise(self.shapings)):
            raise InputError("the shapings must be listed by rising bits per symbol")

    def _check_shaping(self, shaping: Shaping, n: int) -> None:
        if shaping.bits not in (4, 6, 8) or n % shaping.bits or len(shaping.levels) != shaping.bits // 2 - 1:
            raise InputError("it has 4, 6 or 8 bits per symbol, which divide n, and one level fewer than half of those")
        free = self.groups[: check_count("free_groups", shaping.free_groups, 1, len(self.groups))]
        check_count("least_k", shaping.least_k, 1, sum(group.size for group in free))
        used = [check_count("a group", at, 0, len(free) - 1) for level in shaping.levels for at in level]
        if len(set(used)) < len(used) or any(free[at].replaces is None for at in used) or any(g.matched for g in free):
            raise InputError("a level holds groups that are sent and in no other level, and no free group is matched")
        if any(sum(free[at].size for at in level) * shaping.bits != 2 * n for level in shaping.levels):
            raise InputError(f"each level must hold {2 * n // shaping.bits} bits")
