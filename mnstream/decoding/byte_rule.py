"""The sum-product update of one vector of checks in int8, for the first pass.

LLRs count in steps of 1/STEPS_PER_LLR. Two magnitudes combine at a check as

    a ⊞ b = min(a, b) − c(|a − b|) + c(a + b),    c(x) = ln(1 + e^−x),

with c from a table of 16 bytes (Hu, Eleftheriou, Arnold and Dholakia, 2001). Without c this would be
min-sum, which costs MacKay-Neal codes 3 to 30 times in FER.
"""

import math

from mnstream.decoding.simd import Pointer
from mnstream.decoding.simd_bytes import (
    BYTE_LANES,
    TABLE_START,
    Bytes,
    add,
    add_magnitudes,
    larger,
    load,
    look_up,
    magnitude,
    smaller,
    splat,
    store,
    subtract,
    with_sign,
    wrapping_add,
    wrapping_subtract,
    xor,
)
from mnstream.support.compiled import inline

# Coarser steps lose the faint messages that punctured bits start from, and finer ones saturate.
STEPS_PER_LLR = 5
_MAX_MESSAGE = 127
SCRATCH_PER_EDGE = 3 * BYTE_LANES
_correction = look_up([round(STEPS_PER_LLR * math.log1p(math.exp(-x / STEPS_PER_LLR))) for x in range(16)])


@inline
def _box_plus(one: Bytes, other: Bytes) -> Bytes:
    low, high = smaller(one, other), larger(one, other)
    index = wrapping_add(high, splat(TABLE_START))
    raised = wrapping_add(low, _correction(add_magnitudes(index, low)))
    # The table falls by at most 1 in two steps, so the result is never negative.
    return wrapping_subtract(raised, _correction(wrapping_subtract(index, low)))


@inline
def update_checks(degree: int, first_edge: int, state: tuple[Pointer, ...], scratch: Pointer) -> None:
    """Update BYTE_LANES checks of one degree, and the beliefs of their bits."""
    beliefs, messages, reads, writes = state
    signs = before = splat(0)
    for step in range(degree):
        edge, kept = first_edge + step, step * SCRATCH_PER_EDGE
        extrinsic = subtract(load(beliefs, reads[edge]), load(messages, edge * BYTE_LANES))
        # |−128| has no positive counterpart. A box-plus always gives less, but a smaller check has none.
        size = magnitude(extrinsic) if degree > 2 else smaller(magnitude(extrinsic), splat(_MAX_MESSAGE))
        store(scratch, kept, extrinsic)
        store(scratch, kept + BYTE_LANES, size)
        store(scratch, kept + 2 * BYTE_LANES, before)
        signs = xor(signs, extrinsic)
        before = _box_plus(before, size) if step else size

    after = splat(_MAX_MESSAGE)
    for back in range(degree):
        step = degree - 1 - back
        edge, kept = first_edge + step, step * SCRATCH_PER_EDGE
        extrinsic, size = load(scratch, kept), load(scratch, kept + BYTE_LANES)
        before = load(scratch, kept + 2 * BYTE_LANES)
        others = after if step == 0 else _box_plus(before, after) if back else before
        belief = add(extrinsic, with_sign(others, xor(signs, extrinsic)))
        store(beliefs, writes[edge], belief)
        # Where the belief saturates, only the part of the message that went in may come out again.
        store(messages, edge * BYTE_LANES, wrapping_subtract(belief, extrinsic))
        after = _box_plus(after, size) if back else size
