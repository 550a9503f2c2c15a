"""From a ladder to a code with rate profiles, whose shifts suit the graph of every rate."""

from dataclasses import replace

import numpy as np

from mnstream.analysis.search.profile_annealing import NO_PARTNER, Ladder, live_part
from mnstream.analysis.search.shaping_design import shapings_of
from mnstream.codes.circulants import Circulants
from mnstream.codes.code import Code
from mnstream.codes.construction.cycle_cost import bit_factors, improve_shifts
from mnstream.codes.construction.lifting import best_permutation_lift
from mnstream.codes.profile import Group, RateProfile
from mnstream.codes.protograph import Protograph

_PASSES, _ATTEMPTS = 3, 8


def ladder_of(code: Code) -> Ladder:
    """The ladder that `lift_ladder` made a code from."""
    assert code.base and code.profile
    size = code.n // code.base.transmitted
    partners = [NO_PARTNER if group.replaces is None else group.replaces // size for group in code.profile.groups]
    levels = np.zeros((len(code.profile.shapings), len(partners)), np.int64)
    for row, shaping in zip(levels, code.profile.shapings, strict=True):
        for level, groups in enumerate(shaping.levels, 1):
            row[list(groups)] = level
    return Ladder(code.base.matrix.copy(), np.array(partners), levels)


def lift_ladder(
    ladder: Ladder, length: int, prelift: int, rng: np.random.Generator, parent: Code | None = None
) -> Code | None:
    """A code with an invertible H2, if one turns up.

    Blocks that are as in `parent` keep their shifts, so that a good lifting survives. If all are, one block
    column is lifted anew.
    """
    base, factor = Protograph(ladder.base, len(ladder.partners)), length // len(ladder.base)
    groups = [
        Group(column * factor, factor, replaces=None if partner == NO_PARTNER else partner * factor)
        for column, partner in enumerate(ladder.partners.tolist())
    ]
    profile = RateProfile(tuple(groups), factor, shapings_of(ladder.levels, len(ladder.base), length))
    for _ in range(_ATTEMPTS):
        circulants, fresh = _random_shifts(base, factor, prelift, rng, parent)
        graphs = telling_graphs(ladder, profile, circulants)
        order = np.concatenate([rng.permutation(fresh) for _ in range(_PASSES)])
        circulants = improve_shifts(circulants, graphs, order, rng)
        if len(np.unique(circulants.entries, axis=0)) == len(circulants.entries):
            code = Code(circulants.expand(), "the designed code", base, circulants, profile=profile, coset=True)
            if code.solver.rank == length:
                return code
    return None


def telling_graphs(ladder: Ladder, profile: RateProfile, circulants: Circulants) -> list[tuple[np.ndarray, np.ndarray]]:
    """What `improve_shifts` takes, for a low, a middle and the highest rate, and for each shaping."""
    rates = {max(round(len(ladder.partners) * share), 1) for share in (0.2, 0.5, 1)}
    rates |= {shaping.free_groups for shaping in profile.shapings}
    return [_graph(ladder, free, circulants, circulants.shape[0] // len(ladder.base)) for free in sorted(rates)]


def _random_shifts(
    base: Protograph, factor: int, prelift: int, rng: np.random.Generator, parent: Code | None
) -> tuple[Circulants, np.ndarray]:
    """Circulants, and those of their entries whose shifts are still to be chosen."""
    counts = best_permutation_lift(base, prelift, 0, rng)
    kept = np.zeros((0, 3), np.int64)
    if parent is not None:
        assert parent.base and parent.circulants
        changed = parent.base.matrix != base.matrix
        if not changed.any():
            changed[:, rng.choice(np.flatnonzero(base.matrix.sum(axis=0) > 1))] = True
        changed = changed.repeat(prelift, axis=0).repeat(prelift, axis=1)
        kept = parent.circulants.entries[~changed[parent.circulants.entries[:, 0], parent.circulants.entries[:, 1]]]
        counts = counts * changed
    blocks = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
    entries = np.vstack([kept, np.column_stack([blocks, rng.integers(factor // prelift, size=len(blocks))])])
    return Circulants(factor // prelift, counts.shape, entries), np.arange(len(kept), len(entries))


def _graph(ladder: Ladder, free_columns: int, circulants: Circulants, prelift: int) -> tuple[np.ndarray, np.ndarray]:
    live, sent = live_part(ladder, free_columns)
    used = live[circulants.entries[:, 0] // prelift, circulants.entries[:, 1] // prelift] > 0
    return used, bit_factors(live, sent).repeat(prelift)


def with_matched(code: Code, number: int) -> Code:
    """The code with one more group matched instead of shortened."""
    assert code.profile
    groups = [replace(group, matched=True) if at == number else group for at, group in enumerate(code.profile.groups)]
    return replace(code, profile=replace(code.profile, groups=tuple(groups)))
