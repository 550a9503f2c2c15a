"""Automatic gain control that holds still while the level does, and blanks impulses."""

import numpy as np

from mnstream.support.compiled import inline, pointer, summing_kernel

_BLOCK_SYMBOLS = 64
# A block's power varies by 12%, so a change by this factor is a new level. Smaller ones are left to later stages.
_STEP = 2.5
_SETTLING_BLOCKS = 4
# A step up and a step down within this many blocks are taken for fading or bursts. The gain then stays at that of the
# higher level, and only a rise by the larger factor counts, until the level has been calm or far lower for a while.
_FADE_BLOCKS, _CALM_BLOCKS, _FADING_STEP = 100, 400, 3000.0
# Gaussian noise passes this many times its power once in 10⁷ samples, and so does no signal of ours.
_IMPULSE, _MOST_BLANKED_SHARE, _RELEASE = 16.0, 0.125, 0.85


class Agc:
    """Brings the power near 1, block by block. A gain that crept would modulate the frames."""

    def __init__(self, sps: float) -> None:
        self._size = round(_BLOCK_SYMBOLS * sps)
        self._waiting = np.zeros(0, np.complex64)
        # The input's power, the blocks since it stepped, the highest recent power, the blocks left of fading, and
        # whether the last step was up.
        self._state = np.zeros(5)

    @property
    def power(self) -> float:
        """The input's level."""
        return float(self._state[0])

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The whole blocks so far, scaled."""
        samples, missing = np.ascontiguousarray(samples, np.complex64).ravel(), self._size - len(self._waiting)
        first = np.concatenate([self._waiting, samples[:missing]])
        if len(first) < self._size:
            self._waiting = first
            return first[:0]
        stop = len(samples) - (len(samples) - missing) % self._size
        scaled = np.empty(self._size + stop - missing, np.complex64)
        for raw, target in ((first, scaled), (samples[missing:stop], scaled[self._size :])):
            _scale(raw.view(np.float32), 2 * self._size, self._state, target.view(np.float32))
        self._waiting = samples[stop:].copy()
        return scaled

    def flush(self) -> np.ndarray:
        """The last, short block."""
        rest, self._waiting = self._waiting.view(np.float32), self._waiting[:0]
        _scale(rest, len(rest) or 1, self._state, rest)
        return rest.view(np.complex64)


@summing_kernel
def _scale(samples: np.ndarray, width: int, state: np.ndarray, scaled: np.ndarray) -> None:
    """Both arrays hold I and Q in turn, and a block has `width` values."""
    source, target = pointer(samples), pointer(scaled)
    for first in range(0, len(samples), width):
        power, limit, large = 0.0, _IMPULSE * state[2], 0
        half_limit = np.float32((limit / 2) ** 0.5)  # An impulse has half of its power in I or in Q.
        for at in range(first, first + width):
            power += np.float64(source[at]) * np.float64(source[at])
            large += abs(source[at]) >= half_limit
        power, rest, impulses = 2 * power / width, 0.0, 0
        for at in range(first, first + width if large else first, 2):
            own = np.float64(source[at]) * source[at] + np.float64(source[at + 1]) * source[at + 1]
            rest, impulses = rest + (2 * own / width if own < limit else 0.0), impulses + (own >= limit)
        blanks = 0 < impulses <= _MOST_BLANKED_SHARE * width / 2 and rest < 1.5 * state[2]
        gain = _gain_for(rest if blanks else power, state) if power < np.inf else np.float32(0)
        for at in range(first, first + width if blanks else first, 2):
            own = np.float64(source[at]) * source[at] + np.float64(source[at + 1]) * source[at + 1]
            weight = gain if own < limit else np.float32(0)
            target[at], target[at + 1] = source[at] * weight, source[at + 1] * weight
        for at in range(first, first if blanks else first + width):
            target[at] = source[at] * gain if gain else np.float32(0)


@inline
def _gain_for(power: float, state: np.ndarray) -> np.float32:
    before = state[0]
    state[1], state[3] = state[1] + 1, state[3] - (state[3] > 0)
    state[2] = max(power, _RELEASE * state[2] + (1 - _RELEASE) * power)
    if not state[0] / _STEP < power < state[0] * _STEP:
        rises, is_settled = power > state[0], state[1] > 2
        holds = state[3] > 0 and is_settled and power < state[0] * _FADING_STEP
        turns = is_settled and state[1] < _FADE_BLOCKS and rises != (state[4] > 0)
        is_fading = power > state[0] / _FADING_STEP if holds else turns
        if is_fading:
            state[3] = _CALM_BLOCKS
        if not (holds or (turns and not rises)):
            state[0], state[1], state[4] = power, 0, rises
    elif state[1] <= _SETTLING_BLOCKS:  # The block with the step in it showed only a part of the new level.
        state[0] += (power - state[0]) / state[1]
    level = max(state[0], before)  # A block in which the level falls may still hold the end of a frame.
    return np.float32(min(level**-0.5, 1e38) if level > 0 else 0.0)
