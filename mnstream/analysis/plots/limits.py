"""The finite-length bounds of a simulated curve, as lines to draw."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mnstream.analysis.simulation.results import Point
from mnstream.analysis.theory.finite_length import meta_converse_db, qam_normal_approximation_db, rcu_db
from mnstream.errors import InputError

_POINTS = 10


def limit_lines(n: int, point: Point, is_shaped: bool, lowest_fer: float) -> Iterator[tuple[str, str, np.ndarray]]:
    """For the point's rate: each bound's name, its line style, and its rows of (Es/N0, FER)."""
    bounds: dict[tuple[str, str], Callable[[float], float]] = {
        ("meta-converse", "-"): partial(meta_converse_db, n, point.k),
        ("RCU bound", "--"): partial(rcu_db, n, point.k),
    }
    if point.modulation:
        level_at = partial(qam_normal_approximation_db, n, point.k, modulation=point.modulation, shaped=is_shaped)
        bounds = {("normal approximation", "-"): level_at}
    for (name, dashes), level_for in bounds.items():
        rows = []
        for fer in np.geomspace(0.4, max(min(lowest_fer, 1e-2), 1e-30), _POINTS).tolist():
            with contextlib.suppress(InputError):  # The line ends where the bound does.
                rows.append((level_for(fer), fer))
        if rows:
            yield name, dashes, np.array(rows)
