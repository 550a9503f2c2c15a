"""Lifting a coupled base matrix by circulants, each with the shift that closes the fewest short cycles."""

import itertools
import math
from dataclasses import replace

import numpy as np

from mnstream import __version__
from mnstream.codes.circulants import Circulants
from mnstream.codes.code import Code
from mnstream.codes.construction.lifting import MAX_LENGTH
from mnstream.codes.construction.tails import choose_tails
from mnstream.codes.coupling import CIRCULANT_MULTIPLE, MAX_CIRCULANTS, MAX_WINDOW, CoupledProtograph, Coupling
from mnstream.codes.profile import Group, RateProfile
from mnstream.codes.sparse import check_size
from mnstream.errors import InputError, check_count
from mnstream.support.randomness import MAX_SEED

_MOST_WALKS = 40_000  # Longer cycles are not looked for once there are this many walks to follow.
_SHORTER_CYCLE_COST = 1000.0
_LOWEST_RATE, _HIGHEST_RATE = 0.05, 0.9


def lift_coupled(
    coupled: CoupledProtograph,
    length: int,
    *,
    window: int | None = None,
    chain: int | None = None,
    matched: bool = False,
    prelift: int | None = None,
    seed: int = 0,
) -> Code:
    """A stream code with `length` sent bits a position, for rates from 0.05. The same arguments give the same code.

    By default the decoder's `window` is 4·(memory + 1) positions, and a `chain` holds 40·memory messages.
    The rate is set by shortening or, if `matched`, by the paper's matcher on all inputs. A permutation lift
    of size `prelift` comes before the circulants.

    >>> from mnstream import couple
    >>> code = lift_coupled(couple("sc", memory=3, steps=5), 1600)
    >>> code.n, code.coupling.window, code.coupling.chain
    (1600, 16, 120)
    """
    if not isinstance(coupled, CoupledProtograph):
        raise InputError("lift_coupled takes a coupled base matrix; make one with `couple`")
    check_count("the length", length, 1, MAX_LENGTH)
    rng = np.random.default_rng(check_count("seed", seed, 0, MAX_SEED))
    base, memory, prelift = coupled.base, coupled.memory, _choose_prelift(coupled, length, prelift)
    rows, columns = (side * prelift for side in base.matrix.shape)
    size = length // rows
    check_size(length, columns * size, int(base.matrix.sum()) * prelift * size)
    if base.matrix.sum() * prelift > MAX_CIRCULANTS:
        raise InputError(
            f"a position would have over {MAX_CIRCULANTS} circulants; give fewer steps, or a smaller prelift"
        )
    edges = _permutation_lift(coupled, prelift, rng)
    coupling = Coupling(
        edges[:, 2],
        min(4 * (memory + 1), MAX_WINDOW) if window is None else window,
        40 * memory if chain is None else chain,
        tails=((0, 1),),  # Until the code is there to measure them on.
    )
    circulants = Circulants(size, (rows, columns), np.column_stack([edges[:, :2], _shifts(edges, size, rng)]))
    code = Code(
        circulants.expand(),
        f"the coupled code (n = {length})",
        base,
        circulants,
        provenance={"mnstream": __version__, "prelift": prelift, "seed": seed},
        profile=_profile(columns - rows, size, length, matched),
        coset=True,
        coupling=coupling,
    )
    return replace(code, coupling=replace(coupling, tails=choose_tails(code)))


def _profile(columns: int, size: int, n: int, matched: bool) -> RateProfile:
    least_k = math.ceil(min(_LOWEST_RATE * n, columns * size / 10))
    if matched:
        return RateProfile((Group(0, columns * size, matched=True),), least_k)
    order: list[int] = []
    for turn in range(min(columns, max(int(_HIGHEST_RATE * n) // size, 1))):
        unused = np.setdiff1d(np.arange(columns), order)
        order.append(int(unused[np.abs(unused - columns * _spread(turn)).argmin()]))
    return RateProfile(tuple(Group(column * size, size) for column in order), least_k)


def _spread(turn: int) -> float:
    """Places from 0 to 1, of which the first 2, 6, 12, 24, ... are evenly spaced (van der Corput's sequence).

    Decoding stalls where the message bits of a position crowd together.
    """
    place, unit = 0.0, 1.0
    for radix in itertools.chain((2, 3), itertools.repeat(2, turn.bit_length())):
        turn, digit = divmod(turn, radix)
        unit /= radix
        place += digit * unit
    return place


def _choose_prelift(coupled: CoupledProtograph, length: int, asked: int | None) -> int:
    """By default the one that comes nearest to 20 block rows, which keeps light codewords away."""
    rows, least = len(coupled.base.matrix), int(coupled.components.max())
    unit = rows * CIRCULANT_MULTIPLE
    possible = [prelift for prelift in range(least, 65) if length % (unit * prelift) == 0]
    if asked in possible or (asked is None and possible):
        return asked or min(possible, key=lambda prelift: abs(prelift * rows - 20))
    if asked is not None and not least <= asked <= 64:
        raise InputError(f"the prelift is {asked}; this coupled base matrix takes {least} to 64")
    unit *= asked or least
    raise InputError(
        f"the length {length} is no multiple of {unit}, which this coupled base matrix needs;"
        f" try {max(round(length / unit), 1) * unit}"
    )


def _permutation_lift(coupled: CoupledProtograph, prelift: int, rng: np.random.Generator) -> np.ndarray:
    """(row, column, delay) of each block, by rows. No two are alike, so a layer never holds a bit twice."""
    edges, copies = [], np.arange(prelift)
    for delay, row, column in np.argwhere(coupled.components):
        targets = rng.permutation(prelift)
        for turn in rng.choice(prelift, coupled.components[delay, row, column], replace=False):
            pairs = zip(row * prelift + targets, column * prelift + (copies + turn) % prelift, strict=True)
            edges += [(*pair, delay) for pair in pairs]
    return np.array(sorted(edges))


def _shifts(edges: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    shifts, placed = np.zeros(len(edges), np.int64), np.zeros(len(edges), bool)
    for edge in rng.permutation(len(edges)):
        costs = _cycle_costs(edges[placed], shifts[placed], edges[edge], size)
        # The circulants of one block stay distinct in the sum of the components too.
        costs[shifts[placed & (edges[:, :2] == edges[edge, :2]).all(axis=1)]] = np.inf
        if np.isinf(costs).all():
            raise InputError(f"circulants of size {size} are too small for this base matrix; give a greater length")
        shifts[edge], placed[edge] = rng.choice(np.flatnonzero(costs == costs.min())), True
    return shifts


def _cycle_costs(edges: np.ndarray, shifts: np.ndarray, new: np.ndarray, size: int) -> np.ndarray:
    """For each shift of a new edge, the weighted count of the cycles of up to 8 edges that it would close."""
    costs = np.zeros(size)
    last = np.flatnonzero(edges[:, 0] == new[0])  # Walks from the new edge's check, by the edge last taken.
    delay, shift = edges[last, 2], shifts[last]
    for length in range(1, 8):
        at_bit = length % 2
        if at_bit:
            closes = (edges[last, 1] == new[1]) & (delay == new[2])
            costs += np.bincount(shift[closes] % size, minlength=size) * _SHORTER_CYCLE_COST ** -(length // 2)
        if length == 7 or not 0 < len(last) <= _MOST_WALKS:
            break
        nodes = edges[:, at_bit]
        order = np.argsort(nodes, kind="stable")
        starts, stops = (np.searchsorted(nodes[order], nodes[last], side) for side in ("left", "right"))
        walks = np.repeat(np.arange(len(last)), stops - starts)
        following = order[np.arange(len(walks)) - np.repeat(np.cumsum(stops - starts) - stops, stops - starts)]
        onward = following != last[walks]
        walks, last, sign = walks[onward], following[onward], -1 if at_bit else 1
        delay, shift = delay[walks] + sign * edges[last, 2], shift[walks] + sign * shifts[last]
    return costs
