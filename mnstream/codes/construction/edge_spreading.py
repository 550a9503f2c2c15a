"""From a MacKay-Neal base matrix to a coupled one, by spreading each column's edges over later positions."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from mnstream.codes.catalog import load_base
from mnstream.codes.code import Code
from mnstream.codes.coupling import MAX_MEMORY, CoupledProtograph
from mnstream.codes.protograph import MAX_BASE_COLUMNS, Protograph
from mnstream.errors import InputError, check_count
from mnstream.support.files import PathLike
from mnstream.support.randomness import MAX_SEED

# An edge's lag is scattered over this share of the way to the edge before it. More scatter stalled sooner.
_SCATTER = 0.5


def couple(base: Protograph | Code | PathLike, memory: int, *, steps: int = 1, seed: int = 0) -> CoupledProtograph:
    """Spread each column's edges evenly over `memory` + 1 positions.

    With several `steps`, a position holds so many copies of the base matrix, one after another, and the
    edges spread over these. Decoding then advances in finer steps, which lowers the threshold at low rates.

    >>> couple(Protograph([[4, 4]], 1), 3).components.tolist()
    [[[1, 1]], [[1, 1]], [[1, 1]], [[1, 1]]]
    """
    base = load_base(base)
    if base.is_plain:
        raise InputError("coupling needs a MacKay-Neal base matrix; leave out --plain")
    base.check_encodable()
    check_count("memory", memory, 1, MAX_MEMORY)
    rows, columns = base.matrix.shape
    check_count("steps", steps, 1, MAX_BASE_COLUMNS // columns)
    rng = np.random.default_rng(check_count("seed", seed, 0, MAX_SEED))
    components = np.zeros((memory + 1, rows * steps, columns * steps), np.int64)
    step = np.arange(steps)
    for column, edges in enumerate(_edges_by_column(base)):
        is_sent = column >= base.punctured
        copies = base.punctured * steps + step * rows + column - base.punctured
        copies = copies if is_sent else step * base.punctured + column
        for turn, row in enumerate(edges):
            share = turn / max(len(edges) - 1, 1)
            if steps == 1 or turn == 0:
                lags = np.full(steps, max(round(share * memory), turn > 0))
            else:
                taken = np.transpose(components[:, row::rows][:, :, copies].any(axis=0))
                lags = _scattered_lags(share, 1 / (len(edges) - 1), memory * steps, taken, rng)
            delays, targets = np.divmod(step + lags, steps)
            components[delays, targets * rows + row, copies] += 1
    return CoupledProtograph(components[: np.flatnonzero(components.any(axis=(1, 2)))[-1] + 1])


def _edges_by_column(base: Protograph) -> Iterator[list[int]]:
    """Each column's rows, with repeats. The first edges of the sent columns meet each row once."""
    own_rows = maximum_bipartite_matching(csr_array(base.matrix[:, base.punctured :]), perm_type="row")
    rows = len(base.matrix)
    for column, counts in enumerate(base.matrix.T):
        first = own_rows[column - base.punctured] if column >= base.punctured else column % rows
        order = (first + np.arange(rows)) % rows
        yield [int(row) for turn in range(counts.max()) for row in order if counts[row] > turn]


def _scattered_lags(share: float, spacing: float, most: int, taken: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A lag from 1 to `most` for each step, near its `share` of that, such that each step is reached once.

    `taken[s, t]` says that step s already has an edge to step t. The scatter stands in for a permutation lift.
    """
    steps = len(taken)
    wanted = most * (share - spacing * _SCATTER * rng.random(steps))
    shortest = (np.arange(steps) - np.arange(steps)[:, None] - 1) % steps + 1
    rounds = np.clip(np.round((wanted[:, None] - shortest) / steps), 0, most // steps - 1)
    lags = (shortest + rounds * steps).astype(np.int64)
    return np.asarray(lags[linear_sum_assignment((lags - wanted[:, None]) ** 2 + taken * float(most) ** 2)])
