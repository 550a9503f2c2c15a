"""The int8 pass of mixed precision: it solves most frames, and leaves the rest to the exact decoder.

It gives up a frame with a NaN, one that it does not solve, and one whose solution overrules a large LLR.
So all that is delicate is decided by the exact decoder.
"""

from typing import Any, NamedTuple

import numpy as np

from mnstream.decoding.byte_rule import SCRATCH_PER_EDGE, STEPS_PER_LLR, update_checks
from mnstream.decoding.job import Job
from mnstream.decoding.layout import LLR_LIMIT_PER_CHECK, Layout
from mnstream.decoding.simd import Pointer, aligned_ones
from mnstream.decoding.simd_bytes import (
    BYTE_LANES,
    less,
    load,
    magnitude,
    quantize,
    registers,
    smaller,
    splat,
    store,
    with_sign,
    xor,
)
from mnstream.support.compiled import bare_kernel, inline, pointer

_LARGE = min(int(LLR_LIMIT_PER_CHECK * STEPS_PER_LLR), 126)
_NOT_A_NUMBER = -128


class ByteWorkspace(NamedTuple):
    """One thread's memory for the first pass."""

    beliefs: np.ndarray
    messages: np.ndarray
    scratch: np.ndarray
    channel: np.ndarray  # The quantized input, in column order.

    @classmethod
    def of(cls, layout: Layout) -> "ByteWorkspace":
        """Room for one frame in this layout."""
        scratch = int(layout.layers[:, 0].max()) * SCRATCH_PER_EDGE
        sizes = (layout.size, len(layout.reads) * BYTE_LANES, scratch, len(layout.llr_limits) + BYTE_LANES)
        return cls(*(aligned_ones(size, np.int8) for size in sizes))


@inline
def _update_layer(degree: int, checks: int, edge: int, state: tuple[Pointer, ...], scratch: Pointer) -> None:
    for check in range(checks):
        update_checks(degree, edge + check * degree, state, scratch)


@bare_kernel
def iterate_bytes(layout: Layout, space: ByteWorkspace) -> None:
    """Update every check once, in the order of the matrix's rows."""
    beliefs, writes = pointer(space.beliefs), pointer(layout.writes)
    state = (beliefs, pointer(space.messages), pointer(layout.reads), writes)
    edge: Any = 0
    for layer in range(len(layout.layers)):
        degree, checks = np.int64(layout.layers[layer, 0]), np.int64(layout.layers[layer, 1])
        # With the degree a constant, the rule unrolls and its scratch space becomes registers.
        if degree == 3:
            _update_layer(3, checks, edge, state, registers())
        elif degree == 4:
            _update_layer(4, checks, edge, state, registers())
        elif degree == 5:
            _update_layer(5, checks, edge, state, registers())
        elif degree == 6:
            _update_layer(6, checks, edge, state, registers())
        elif degree == 7:
            _update_layer(7, checks, edge, state, registers())
        elif degree == 8:
            _update_layer(8, checks, edge, state, registers())
        else:
            _update_layer(degree, checks, edge, state, pointer(space.scratch))
        for first in range(edge, edge + degree if layout.circulant else edge):
            store(beliefs, writes[first] + layout.circulant, load(beliefs, writes[first]))
        edge += degree * checks


@inline
def _is_solved(layout: Layout, space: ByteWorkspace) -> bool:
    """Every check holds, and no belief is 0."""
    beliefs, settled = pointer(space.beliefs), pointer(layout.settled)
    in_use = -1 if layout.circulant >= BYTE_LANES else (1 << layout.circulant) - 1
    edge = 0
    for layer in range(len(layout.layers)):
        for _ in range(layout.layers[layer, 1]):
            parity, weakest = splat(0), splat(1)
            for _ in range(layout.layers[layer, 0]):
                belief = load(beliefs, settled[edge])
                parity, weakest = xor(parity, belief), smaller(weakest, magnitude(belief))
                edge += 1
            if (less(parity, splat(0)) | less(weakest, splat(1))) & in_use:
                return False
    return True


@inline
def _load_frame(job: Job, frame: int, space: ByteWorkspace, columns: int) -> bool:
    """Quantize a frame into the beliefs, in column order. Returns False if it has a NaN."""
    beliefs, channel, llr = pointer(space.beliefs), pointer(space.channel), pointer(job.llr)
    received = job.llr.shape[1]
    punctured = columns - received
    prior = splat(np.int64(np.rint(job.priors[frame] * STEPS_PER_LLR)))
    for column in range(0, punctured, BYTE_LANES):
        store(channel, column, prior)
    nans = 0
    for start in range(0, received, BYTE_LANES):
        at = min(start, received - BYTE_LANES)  # The last vector overlaps the one before, to stay in the frame.
        values = quantize(llr, frame * received + at, np.float32(STEPS_PER_LLR))
        nans |= less(values, splat(_NOT_A_NUMBER + 1))
        store(channel, punctured + at, values)
    for column in range(0, columns, BYTE_LANES):
        store(beliefs, column, load(channel, column))
    return nans == 0


@inline
def _move(beliefs: np.ndarray, moves: np.ndarray) -> None:
    memory = pointer(beliefs)
    for move in range(len(moves)):
        store(memory, moves[move, 1], load(memory, moves[move, 0]))


@inline
def _overrules_large_llr(space: ByteWorkspace, columns: int) -> bool:
    beliefs, channel, overruled = pointer(space.beliefs), pointer(space.channel), 0
    for start in range(0, columns, BYTE_LANES):
        at = min(start, columns - BYTE_LANES)
        overruled |= less(with_sign(load(channel, at), load(beliefs, at)), splat(1 - _LARGE))
    return overruled != 0


@inline
def _store_bits(job: Job, frame: int, space: ByteWorkspace, punctured: int) -> bool:
    """Write the decisions. Returns False if the frame's word should have another weight."""
    beliefs, bits, width = pointer(space.beliefs), pointer(job.bits), job.bits.shape[1]
    for column in range(width):
        bits[frame * width + column] = beliefs[column] < 0
    if not len(job.weights):
        return True
    ones = np.int32(0)
    for column in range(punctured):
        ones = np.int32(ones + (beliefs[column] < 0))
    return bool(ones == job.weights[frame])


@bare_kernel
def first_pass(layout: Layout, space: ByteWorkspace, job: Job, iterations: int) -> None:
    """Set `job.converged`, and the bits and iterations of those frames. A frame has at least BYTE_LANES LLRs."""
    columns, messages = len(layout.llr_limits), pointer(space.messages)
    for frame in range(len(job.llr)):
        job.converged[frame] = False
        if not _load_frame(job, frame, space, columns):
            continue
        _move(space.beliefs, layout.moves_in)
        for offset in range(0, len(space.messages), BYTE_LANES):
            store(messages, offset, splat(0))
        for iteration in range(1, iterations + 1):
            iterate_bytes(layout, space)
            if _is_solved(layout, space):
                _move(space.beliefs, layout.moves_out)
                fits = _store_bits(job, frame, space, columns - job.llr.shape[1])
                job.converged[frame] = fits and not _overrules_large_llr(space, columns)
                job.iterations[frame] = iteration
                break
