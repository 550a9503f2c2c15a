"""What becomes of each column of a code or a protograph: it is sent once or more, punctured, or known.

A role is the number of times that the column is sent, or KNOWN for a bit that is always 0 and never sent.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mnstream.errors import InputError

KNOWN, PUNCTURED, SENT = -1, 0, 1
MAX_TIMES_SENT = 1000


def checked_roles(roles: Any, columns: int) -> np.ndarray:
    """A read-only array of one role for each column."""
    given = np.asarray(roles)
    if given.shape != (columns,) or given.dtype.kind not in "biu":
        raise InputError(f"the matrix has {columns} columns; give one whole number for each as its role")
    checked = given.astype(np.int64)
    if checked.min() < KNOWN or checked.max() > MAX_TIMES_SENT:
        raise InputError(f"a role is -1 (known), 0 (punctured) or the times sent, up to {MAX_TIMES_SENT}")
    if checked.max() < SENT:
        raise InputError(f"no column is left to send; puncture or shorten fewer than all {columns}")
    checked.flags.writeable = False
    return checked


def mackay_neal_roles(punctured: int, columns: int) -> np.ndarray:
    """The first columns are punctured, and the others are sent once."""
    return checked_roles(np.arange(columns) >= punctured, columns)


def with_roles(roles: np.ndarray, punctured: Iterable[int] = (), known: Iterable[int] = ()) -> np.ndarray:
    """`roles` with some columns changed. Columns count from 0 here, and from 1 in messages."""
    changed, chosen = roles.copy(), [np.array(list(columns)) for columns in (punctured, known)]
    for columns, role in zip(chosen, (PUNCTURED, KNOWN), strict=True):
        if len(columns) and columns.dtype.kind not in "iu":
            raise InputError("columns are given by whole numbers")
        outside = columns[(columns < 0) | (columns >= len(roles))]
        if len(outside):
            raise InputError(f"there is no column {outside[0] + 1}; counted from 1, they are 1 to {len(roles)}")
        changed[columns.astype(np.int64)] = role
    twice = np.intersect1d(chosen[0], np.union1d(chosen[1], np.flatnonzero(roles == KNOWN)))
    if len(twice):
        raise InputError(f"column {int(twice[0]) + 1} would be both punctured and known; give it one role")
    return changed


def sent_order(roles: np.ndarray, first: int = 0) -> np.ndarray:
    """The column behind each sent bit: all sent columns from `first` on, then those sent again, as from a ring."""
    ring = np.roll(np.arange(len(roles)), -first)
    return np.concatenate([ring[roles[ring] >= times] for times in range(SENT, roles.max() + 1)])


def describe_columns(columns: np.ndarray) -> str:
    """Sorted columns as `--puncture` takes them, counted from 1.

    >>> describe_columns(np.array([0, 1, 2, 6]))
    '1-3,7'
    """
    runs = np.split(columns + 1, np.flatnonzero(np.diff(columns) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))
