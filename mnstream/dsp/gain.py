"""Automatic gain control that holds still while the level does."""

import numpy as np

from mnstream.support.compiled import kernel

_BLOCK_SYMBOLS = 64
# A block's power varies by 12%, so a change by this factor is a new level. Smaller ones are left to later stages.
_STEP = 2.5
_SETTLING_BLOCKS = 4


class Agc:
    """Brings the power near 1, block by block. A gain that crept would modulate the frames."""

    def __init__(self, sps: float) -> None:
        self._size = round(_BLOCK_SYMBOLS * sps)
        self._waiting = np.zeros(0, np.complex64)
        self._state = np.zeros(2)  # The input's power, and the blocks since it stepped.

    @property
    def power(self) -> float:
        """The input's level."""
        return float(self._state[0])

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The whole blocks so far, scaled."""
        held = np.concatenate([self._waiting, samples.ravel()], dtype=np.complex64)
        whole = len(held) - len(held) % self._size
        self._waiting = held[whole:].copy()
        _scale(held[:whole].view(np.float32).reshape(-1, 2 * self._size), self._state)
        return held[:whole]

    def flush(self) -> np.ndarray:
        """The last, short block."""
        rest, self._waiting = self._waiting, self._waiting[:0]
        if len(rest):
            _scale(rest.view(np.float32)[None], self._state)
        return rest


@kernel
def _scale(blocks: np.ndarray, state: np.ndarray) -> None:
    for block in blocks:
        power = 0.0
        for value in block:
            power += np.float64(value) ** 2
        power *= 2 / len(block)
        if not power < np.inf:
            block[:] = 0
            continue
        if not state[0] / _STEP < power < state[0] * _STEP:
            state[0], state[1] = power, 0
        elif state[1] < _SETTLING_BLOCKS:  # The block with the step in it showed only a part of the new level.
            state[1] += 1
            state[0] += (power - state[0]) / state[1]
        gain = 1 / np.sqrt(state[0]) if state[0] > 0 else 0.0
        for at in range(len(block)):
            block[at] *= gain
