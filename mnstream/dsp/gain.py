"""Automatic gain control that holds still while the level does, and blanks impulses."""

import numpy as np

from mnstream.support.compiled import kernel, summing_kernel

_BLOCK_SYMBOLS = 64
# A block's power varies by 12%, so a change by this factor is a new level. Smaller ones are left to later stages.
_STEP = 2.5
_SETTLING_BLOCKS = 4
# Two steps within this many blocks are taken for fading, which an equaliser follows best at a fixed gain.
# Then only a change by the larger factor counts, until the level has been calm for a while.
_FADE_BLOCKS, _CALM_BLOCKS, _FADING_STEP = 100, 400, 3000.0
# Gaussian noise passes this many times its power once in 10⁷ samples, and so does no signal of ours.
_IMPULSE, _MOST_BLANKED_SHARE = 16.0, 0.125


class Agc:
    """Brings the power near 1, block by block. A gain that crept would modulate the frames."""

    def __init__(self, sps: float) -> None:
        self._size = round(_BLOCK_SYMBOLS * sps)
        self._waiting = np.zeros(0, np.complex64)
        # The input's power, the blocks since it stepped, the last block's power, and the blocks left of fading.
        self._state = np.array([0.0, 0.0, 0.0, 0.0])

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


@summing_kernel
def _power_below(block: np.ndarray, limit: float) -> tuple[float, float, int]:
    """The block's mean power, that of its samples below a limit, and how many are above."""
    total, below, above = 0.0, 0.0, 0
    for at in range(len(block) // 2):
        power = np.float64(block[2 * at]) ** 2 + np.float64(block[2 * at + 1]) ** 2
        total, below, above = total + power, below + (power if power < limit else 0.0), above + int(power >= limit)
    return 2 * total / len(block), 2 * below / len(block), above


@kernel
def _scale(blocks: np.ndarray, state: np.ndarray) -> None:
    for block in blocks:
        limit = _IMPULSE * state[2]
        power, rest, above = _power_below(block, limit)
        if 0 < above <= _MOST_BLANKED_SHARE * len(block) / 2 and rest < 1.5 * state[2]:
            for at in range(0, len(block), 2):
                if np.float64(block[at]) ** 2 + np.float64(block[at + 1]) ** 2 >= limit:
                    block[at] = block[at + 1] = 0
            power = rest
        if not power < np.inf:
            block[:] = 0
            continue
        before = state[0]
        state[1], state[2], state[3] = state[1] + 1, power, max(state[3] - 1, 0)
        if not state[0] / _STEP < power < state[0] * _STEP:
            if state[3] or (2 < state[1] < _FADE_BLOCKS):
                state[3] = _CALM_BLOCKS
            if not (state[3] and state[0] / _FADING_STEP < power < state[0] * _FADING_STEP):
                state[0], state[1] = power, 0
        elif state[1] <= _SETTLING_BLOCKS:  # The block with the step in it showed only a part of the new level.
            state[0] += (power - state[0]) / state[1]
        level = max(state[0], before)  # A block in which the level falls may still hold the end of a frame.
        gain = np.float32(min(1 / np.sqrt(level), 1e38) if level > 0 else 0.0)
        for at in range(len(block)):
            block[at] *= gain
