"""From a protograph to a code.

Shifts are chosen by progressive edge growth (Hu, Eleftheriou and Arnold, 2005) on circulants: each new
circulant joins a bit to the check that is farthest from it. Circulants commute, which bounds the minimum
distance by a constant of the base matrix. A small permutation lift beforehand loosens that bound.
"""

import logging
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from mnstream import __version__
from mnstream.codes.catalog import load_base, load_base_or_code
from mnstream.codes.circulants import Circulants, divisors
from mnstream.codes.code import Code
from mnstream.codes.construction.cycles import TannerGraph
from mnstream.codes.construction.invertibility import make_invertible
from mnstream.codes.gf2 import Solver
from mnstream.codes.protograph import Protograph
from mnstream.codes.sparse import check_size
from mnstream.errors import InputError, check_choice, check_count, located
from mnstream.support.files import PathLike
from mnstream.support.randomness import MAX_SEED

log = logging.getLogger("mnstream")
Method = Literal["two-step", "circulant"]
MAX_LENGTH = 1 << 18
_MAX_PRELIFT = 64
# Circulants of about this size keep the floor low, and this many block rows keep the lifting quick.
_WANTED_CIRCULANT, _MOST_BLOCK_ROWS = 75, 240
_ATTEMPTS = 12
_SHIFTS_TRIED = 6


def lift(
    base: Protograph | Code | PathLike,
    length: int,
    *,
    method: Method = "two-step",
    prelift: int | None = None,
    seed: int = 0,
) -> Code:
    """A code with `length` transmitted bits. The same arguments give the same code.

    A MacKay-Neal code gets an invertible H2. An ordinary one keeps the roles of its base matrix's columns. A code that
    is lifted again keeps its rate profiles and its coset.

    >>> code = lift("b12", 240)
    >>> code.n, code.h
    (240, 120)
    """
    check_choice("lifting method", method, ("two-step", "circulant"))
    model = load_base_or_code(base)
    code = _lift_base(load_base(model), length, method, prelift, seed)
    if isinstance(model, Protograph):
        return code
    with located(f"{model.name} at length {length}"):
        profile = model.profile and model.profile.scaled(model.n, length)
        return replace(code, profile=profile, coset=model.coset)


def _lift_base(base: Protograph, length: int, method: Method, prelift: int | None, seed: int) -> Code:
    base.check_encodable()
    factor = lifting_factor(base, length)
    if method == "circulant" and prelift not in (None, 1):
        raise InputError("the circulant method has no permutation lift; leave out --prelift")
    prelift = 1 if method == "circulant" else choose_prelift(base, factor, prelift)
    rng = np.random.default_rng(check_count("seed", seed, 0, MAX_SEED))
    name = f"the lifted code (n = {length})"
    provenance = {"mnstream": __version__, "method": method, "prelift": prelift, "seed": seed}
    # If B2 is singular mod 2, so is every lifting. Otherwise a few attempts find one that is not.
    unavoidable = _deficiency_mod_2(base.matrix[:, -len(base.matrix) :])
    attempts: list[Code] = []
    for _ in range(_ATTEMPTS):
        counts = best_permutation_lift(base, prelift, unavoidable, rng)
        circulants = grow_circulants(counts, factor // prelift, rng, core_first=method == "two-step")
        roles = None if base.roles is None else np.repeat(base.roles, factor)
        attempts.append(Code(circulants.expand(), name, base, circulants, (), dict(provenance), roles=roles))
        if base.is_plain:
            return attempts[0]
        if length - attempts[-1].solver.rank <= unavoidable:
            break
    for attempt in sorted(attempts, key=lambda code: -code.solver.rank):
        if code := make_invertible(attempt, rng):
            return code
    raise InputError("no lifting of this base matrix came out with an invertible H2; try another seed or length")


def lifting_factor(base: Protograph, length: int) -> int:
    """How many bits each column of the base matrix becomes."""
    factor, rest = divmod(check_count("length", length, 1, MAX_LENGTH), base.transmitted)
    if factor < base.matrix.max():
        shortest = base.matrix.max() * base.transmitted
        raise InputError(f"length {length} is too short to separate parallel edges; use at least {shortest}")
    if rest:
        raise InputError(
            f"length {length} is not a multiple of {base.transmitted}, the number of transmitted columns;"
            f" use {length - rest} or {length - rest + base.transmitted}"
        )
    check_size(factor * len(base.matrix), factor * base.matrix.shape[1], factor * int(base.matrix.sum()))
    return factor


def choose_prelift(base: Protograph, factor: int, asked: int | None = None, quiet: bool = False) -> int:
    """By default the smallest that separates parallel edges and gives 16 block rows, or more in a long code.

    A light codeword of the permutation lift comes once for each shift, so large circulants raise the floor.
    """
    possible = [d for d in divisors(factor) if d <= _MAX_PRELIFT]
    if asked is not None:
        if asked not in possible:
            raise InputError(
                f"prelift {asked} must divide the lifting factor {factor} and be at most {_MAX_PRELIFT};"
                f" choose from {', '.join(map(str, possible))}"
            )
        return asked
    wanted = max(
        base.matrix.max(), 16 / base.transmitted, min(_MOST_BLOCK_ROWS / base.transmitted, factor // _WANTED_CIRCULANT)
    )
    chosen = next((d for d in possible if d >= wanted), possible[-1])
    if chosen == 1 and wanted > 1 and not quiet:
        log.warning("the lifting factor %d has no small divisor, so this is a one-step lifting", factor)
    return chosen


def _deficiency_mod_2(square: np.ndarray) -> int:
    return len(square) - Solver(csr_array((square % 2).astype(np.uint8))).rank


def permutation_lift(matrix: np.ndarray, factor: int, rng: np.random.Generator) -> np.ndarray:
    """Replace each entry by a sum of that many random permutations, overlapping as little as they can."""

    def block(entry: int) -> np.ndarray:
        latin = (rng.permutation(factor)[:, None] + rng.permutation(factor)) % factor
        return entry // factor + (rng.permutation(factor)[latin] < entry % factor)

    return np.block([[block(entry) for entry in row] for row in matrix])


def best_permutation_lift(base: Protograph, factor: int, unavoidable: int, rng: np.random.Generator) -> np.ndarray:
    """Of some random lifts, one whose B2 is as near invertible as can be, with the fewest 4-cycles."""

    def faults(lifted: np.ndarray) -> tuple[int, int]:
        shared = np.triu(lifted.astype(float) @ lifted.T, 1)
        deficiency = _deficiency_mod_2(lifted[:, -len(lifted) :])
        return max(deficiency, unavoidable), int((shared * (shared - 1)).sum())

    count = 1 if factor == 1 else 8
    return min((permutation_lift(base.matrix, factor, rng) for _ in range(count)), key=faults)


def grow_circulants(counts: np.ndarray, size: int, rng: np.random.Generator, core_first: bool) -> Circulants:
    """Give each block `counts[i, j]` shifts. Columns of low degree go first: their cycles hurt most.

    A check on a column of degree 1 rules out no word, so light codewords are cycles among the other
    checks, the core. Growing the core first makes those cycles long.
    """
    circulants = Circulants(size, (counts.shape[0], counts.shape[1]), np.zeros((0, 3), np.int64))
    degrees = counts.sum(axis=0)
    core = counts * ~counts[:, degrees == 1].any(axis=1, keepdims=True) if core_first else counts
    for part in (core, counts - core):
        for column in np.lexsort((degrees, core.sum(axis=0))):
            for row in rng.permutation(np.repeat(np.arange(len(counts)), part[:, column])):
                circulants = add_circulant(circulants, row, column, rng)
    return circulants


def add_circulant(circulants: Circulants, row: int, column: int, rng: np.random.Generator) -> Circulants:
    """One step of progressive edge growth."""
    distances = TannerGraph(circulants).distances(column, row)
    checks = rng.permutation(np.flatnonzero(distances > 1))
    checks = checks[np.argsort(-distances[checks], kind="stable")][:_SHIFTS_TRIED]
    best, longest = circulants, 0
    # A cycle may use the new circulant more than once, which the distances do not show.
    for check in checks:
        if distances[check] + 1 <= longest:
            break
        entries = np.vstack([circulants.entries, [row, column, -check % circulants.size]])
        candidate = replace(circulants, entries=entries[np.lexsort(entries.T[::-1])])
        cycle = TannerGraph(candidate).shortest_cycle(np.array([column]))
        if cycle > longest:
            best, longest = candidate, cycle
    return best
