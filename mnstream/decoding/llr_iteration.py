"""One iteration and the stopping test, for any check rule that works on LLRs, in any of their arithmetics.

A rule is a named tuple of its parameters, and a module with `update_checks`, `load_frame` and `accepts`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from mnstream.decoding import byte_rule, min_sum
from mnstream.decoding.layout import Layout, Mends
from mnstream.decoding.llr_vectors import (
    BYTE_LANES,
    add,
    less,
    load,
    magnitude,
    registers_for,
    sign_bits,
    smaller,
    splat_for,
    store,
    subtract,
    xor,
)
from mnstream.support.compiled import Compiled, bare_inline, inline, pointer
from mnstream.support.simd import Pointer, aligned_ones

Rule = byte_rule.ByteSumProduct | min_sum.MinSum
_MODULES = {byte_rule.ByteSumProduct: byte_rule, min_sum.MinSum: min_sum}
_CERTAIN_ZERO = 127


def _of_the_rule(name: str) -> Compiled:
    """The function of this name in the module of its first argument, chosen when the caller is compiled."""

    def function(*arguments: Any) -> Any:
        raise NotImplementedError("only compiled code calls this")

    # The rule's own code is compiled in its place, so that a degree stays a literal and its loops unroll.
    @overload(function, prefer_literal=True, strict=False, jit_options={"forceinline": True, "error_model": "numpy"})
    def typed(rule: Any, *arguments: Any) -> Any:
        return getattr(_MODULES[rule.instance_class], name).py_func

    return function


_update_checks = _of_the_rule("update_checks")
load_frame = _of_the_rule("load_frame")
accepts = _of_the_rule("accepts")


class LlrWorkspace(NamedTuple):
    """One thread's memory."""

    beliefs: np.ndarray
    messages: np.ndarray
    scratch: np.ndarray
    channel: np.ndarray  # Quantized frames in column order, and after them as much room again.

    @classmethod
    def of(cls, layout: Layout, dtype: type) -> "LlrWorkspace":
        """Room for what the layout decodes at once."""
        lanes = BYTE_LANES // np.dtype(dtype).itemsize
        scratch = int(layout.layers[:, 0].max(initial=1)) * byte_rule.SCRATCH_PER_EDGE
        channel = 2 * (len(layout.llr_limits) + lanes) * (1 if layout.circulant else lanes)
        return cls(*(aligned_ones(size, dtype) for size in (layout.size, len(layout.reads) * lanes, scratch, channel)))


@inline
def _update_layer(
    rule: Rule,
    degree: int,
    span: tuple[int, int, int],
    state: tuple[Pointer, ...],
    scratch: Pointer,
    fresh: int,
    flooding: bool,
) -> None:
    first_edge, checks, circulant = span
    for check in range(checks):
        _update_checks(rule, degree, first_edge + check * degree, state, scratch, fresh, flooding)
    _wrap_round(state[0], state[3], first_edge, degree, circulant)


@inline
def _wrap_round(beliefs: Pointer, writes: Pointer, first_edge: int, degree: int, circulant: int) -> None:
    """Repeat the first vector of each of a layer's columns after its last bit. Without a circulant, do nothing."""
    if circulant:
        for step in range(degree):
            store(beliefs, writes[first_edge + step] + circulant, load(beliefs, writes[first_edge + step]))


@bare_inline
def iterate(rule: Rule, layout: Layout, mends: Mends | None, space: LlrWorkspace, fresh: int, flooding: bool) -> None:
    """Update every check once, in the order of the layout's rows."""
    beliefs = pointer(space.beliefs)
    writes = pointer(layout.writes)
    state = (beliefs, pointer(space.messages), pointer(layout.reads), writes)
    edge: Any = 0
    merge = 0
    for layer in range(len(layout.layers)):
        degree = np.int64(layout.layers[layer, 0])
        span = (edge, np.int64(layout.layers[layer, 1]), layout.circulant if mends is None else 0)
        if mends is not None:
            _hide_gaps(mends, layer, beliefs, pointer(space.channel))
        # With the degree a constant, the rule unrolls and its scratch space becomes registers.
        if flooding or not 3 <= degree <= 8:
            _update_layer(rule, degree, span, state, pointer(space.scratch), fresh, flooding)
        elif degree == 3:
            _update_layer(rule, 3, span, state, registers_for(beliefs), fresh, flooding)
        elif degree == 4:
            _update_layer(rule, 4, span, state, registers_for(beliefs), fresh, flooding)
        elif degree == 5:
            _update_layer(rule, 5, span, state, registers_for(beliefs), fresh, flooding)
        elif degree == 6:
            _update_layer(rule, 6, span, state, registers_for(beliefs), fresh, flooding)
        elif degree == 7:
            _update_layer(rule, 7, span, state, registers_for(beliefs), fresh, flooding)
        else:
            _update_layer(rule, 8, span, state, registers_for(beliefs), fresh, flooding)
        if mends is not None:
            _restore_gaps(mends, layer, beliefs, pointer(space.channel))
            _wrap_round(beliefs, writes, edge, degree, layout.circulant)
            merge = _merge_sums(mends, merge, layer, beliefs)
        edge += degree * span[1]


@inline
def _hide_gaps(mends: Mends, layer: int, beliefs: Pointer, spare: Pointer) -> None:
    """A bit that is surely 0 adds nothing to a check."""
    for gap in range(len(mends.gaps)):
        if mends.gaps[gap, 0] == layer:
            spare[mends.spare + gap] = beliefs[mends.gaps[gap, 1]]
            beliefs[mends.gaps[gap, 1]] = beliefs[mends.gaps[gap, 2]] = _CERTAIN_ZERO


@inline
def _restore_gaps(mends: Mends, layer: int, beliefs: Pointer, spare: Pointer) -> None:
    for gap in range(len(mends.gaps)):
        if mends.gaps[gap, 0] == layer:
            beliefs[mends.gaps[gap, 3]] = spare[mends.spare + gap]


@inline
def _merge_sums(mends: Mends, merge: int, layer: int, beliefs: Pointer) -> int:
    """Returns the first row of the next layer."""
    merges = mends.merges
    while merge < len(merges) and merges[merge, 0] == layer:
        change = subtract(load(beliefs, merges[merge, 3]), load(beliefs, merges[merge, 4]))
        store(beliefs, merges[merge, 1], add(load(beliefs, merges[merge, 2]), change))
        merge += 1
    return merge


@inline
def unsolved_lanes(layout: Layout, mends: Mends | None, space: LlrWorkspace, in_use: int, enough: int) -> int:
    """A mask of the lanes `in_use` with a violated check, or a belief of 0 in one.

    Returns as soon as all the lanes in `enough` are known to be unsolved, or any lane if it is 0.
    """
    beliefs = pointer(space.beliefs)
    settled = pointer(layout.settled)
    zero = splat_for(beliefs, 0)
    unsolved = edge = check = 0
    for layer in range(len(layout.layers)):
        for _ in range(layout.layers[layer, 1]):
            parity = zero
            weakest = splat_for(beliefs, 1)
            for _ in range(layout.layers[layer, 0]):
                belief = load(beliefs, settled[edge])
                parity = xor(parity, belief)
                weakest = smaller(weakest, magnitude(belief))
                edge += 1
            violated = sign_bits(parity)
            if mends is not None:
                for at in range(len(mends.absent)):
                    if mends.absent[at, 0] == check:
                        violated ^= np.int64(beliefs[mends.absent[at, 2]] < 0) << mends.absent[at, 1]
            unsolved |= (violated | ~less(zero, weakest)) & in_use
            check += 1
            if unsolved and unsolved & enough == enough:
                return unsolved
    return unsolved
