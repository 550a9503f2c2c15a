"""The window decoder's compiled loops in int8. They mirror those of `window_sweeps`, and take the same `Window`."""

import numpy as np

from mnstream.codes.coupling import DECIDED_LLR
from mnstream.decoding.byte_rule import STEPS_PER_LLR, ByteSumProduct
from mnstream.decoding.layout import Layout
from mnstream.decoding.llr_iteration import LlrWorkspace, iterate
from mnstream.decoding.llr_vectors import BYTE_LANES, less, load, magnitude, quantize, smaller, splat, store, xor
from mnstream.decoding.window_sweeps import SWEEPS_PER_COUNT, Window, wrap
from mnstream.support.compiled import bare_kernel, inline, pointer, popcount

_DECIDED = int(DECIDED_LLR * STEPS_PER_LLR) + 1


@bare_kernel
def load_beliefs(window: Window, start: int, llr: np.ndarray) -> None:
    """Put (block columns, size) LLRs into the beliefs, from `start` on."""
    for column in range(len(llr)):
        to, taken = start + column * (window.size + BYTE_LANES), column * window.size
        for at in range(0, window.size, BYTE_LANES):
            store(pointer(window.beliefs), to + at, quantize(pointer(llr), taken + at, np.float32(STEPS_PER_LLR)))


@inline
def _update(window: Window, layer: int) -> None:
    reads, rest, messages = window.reads[layer], window.unused, window.undo[layer]
    layout = Layout(0, rest.llr_limits, window.layers[layer], reads, reads, reads, 0, 0, rest.moves_in, rest.moves_out)
    for at in range(0, len(messages) if window.fresh[layer] else 0, BYTE_LANES):
        store(pointer(messages), at, splat(0))
    wrap(window, layer, False)
    space = LlrWorkspace(window.beliefs, messages, window.scratch, window.scratch)
    iterate(ByteSumProduct(1 / STEPS_PER_LLR), layout, None, space, np.int64(0), np.bool_(0))
    wrap(window, layer, True)
    window.fresh[layer] = False


@inline
def _unsolved(window: Window, layer: int, counts: bool) -> int:
    """The layer's violated checks if it `counts`, and else 1 as soon as one is violated or has an undecided bit."""
    beliefs, reads, degree = pointer(window.beliefs), pointer(window.reads[layer]), np.int64(window.layers[layer, 0, 0])
    wrap(window, layer, False)
    violated = 0
    for check in range(window.size // BYTE_LANES):
        parity, weakest = splat(0), splat(127)
        for edge in range(check * degree, (check + 1) * degree):
            belief = load(beliefs, reads[edge])
            parity, weakest = xor(parity, belief), smaller(weakest, magnitude(belief))
        violated += popcount(np.uint64(less(parity, splat(0))))
        if not counts and (violated or less(weakest, splat(_DECIDED))):
            return 1
    return violated


@bare_kernel
def violated_checks(window: Window, first: int, stop: int) -> int:
    """How many there are in these layers."""
    count = 0
    for number in range(first, stop):
        count += _unsolved(window, number % len(window.layers), True)
    return count


@bare_kernel
def advance(window: Window, front: int, goal: int, stop: int, patience: int) -> tuple[int, int]:
    """As `window_sweeps.advance`."""
    ring, fewest = len(window.layers), 1 << 62
    idle = updated = 0
    while True:
        while front < stop and not _unsolved(window, front % ring, False):
            front, idle = front + 1, 0
        if front >= goal or idle >= patience:
            return front, updated
        for number in range(front, stop):
            _update(window, number % ring)
        idle, updated = idle + 1, updated + stop - front
        if idle % SWEEPS_PER_COUNT == 0:
            violated = violated_checks(window, front, stop)
            if violated < fewest:
                fewest, idle = violated, 0
