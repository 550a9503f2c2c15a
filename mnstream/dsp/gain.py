"""Automatic gain control that holds still while the level does, and blanks impulses and static crashes."""

from typing import Any

import numpy as np

from mnstream.dsp.crashes import CrashBlanker
from mnstream.support.compiled import inline, pointer, summing_kernel

_BLOCK_SYMBOLS = 64
# A block's power varies by 12%, so a change by this factor is a new level. Smaller ones are left to later stages.
_STEP = 2.5
_SETTLING_BLOCKS = 4
# A step up and a step down within this many blocks are taken for fading or bursts. The gain then stays at that of the
# higher level, and only a rise by the larger factor counts, until the level has been calm or far lower for a while.
_FADE_BLOCKS = 100
_CALM_BLOCKS = 400
_FADING_STEP = 3000.0
# Gaussian noise passes this many times its power once in 10⁷ samples, and so does no signal of ours.
_IMPULSE = 16.0
_MOST_BLANKED_SHARE = 0.125
_RELEASE = 0.85

_STATE = np.dtype(
    [
        ("level", float),  # The input's power, as the gain assumes it.
        ("recent_peak", float),  # The highest power of the last few blocks.
        ("blocks_since_step", int),
        ("fading_blocks_left", int),
        ("stepped_up", bool),
    ],
    align=True,
)


class SteppedGain:
    """Brings the power near 1, block by block. A gain that crept would modulate the frames."""

    def __init__(self, sps: float) -> None:
        self._size = round(_BLOCK_SYMBOLS * sps)
        self._waiting = np.zeros(0, np.complex64)
        self._state = np.zeros(1, _STATE)
        self._blanker = CrashBlanker(sps)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The whole blocks so far, scaled."""
        samples = np.concatenate([self._waiting, samples.ravel()], dtype=np.complex64)
        final = self._blanker.blank(samples)
        done = final - final % self._size
        self._blanker.advance(done)
        self._waiting = samples[done:].copy()
        _scale(samples[:done].view(np.float32), 2 * self._size, self._state)
        return samples[:done]

    def flush(self) -> np.ndarray:
        """The samples that are still held."""
        count = len(self._waiting)
        return self.push(np.zeros(self._blanker.reach + 2 * self._size, np.complex64))[:count]


@summing_kernel
def _scale(values: np.ndarray, width: int, states: np.ndarray) -> None:
    """In place. The values are I and Q in turn, and a block has `width` of them."""
    state = states[0]
    parts = pointer(values)
    for first in range(0, len(values), width):
        limit = _IMPULSE * state.recent_peak
        least_impulse = np.float32((limit / 2) ** 0.5)  # An impulse has half of its power in I or in Q.
        energy = 0.0
        large = 0
        zeros = 0
        for at in range(first, first + width):
            energy += np.float64(parts[at]) * np.float64(parts[at])
            large += abs(parts[at]) >= least_impulse
            zeros += parts[at] == 0
        if large:
            energy = _without_impulses(parts, first, width, limit, energy)
        power = 2 * energy / (width - zeros)  # Zeros are erasures or digital silence, and tell no level.
        gain = np.float32(0)
        if 0 < power < np.inf:
            gain = _gain_for(power, state)
        for at in range(first, first + width):
            parts[at] = parts[at] * gain if gain else np.float32(0)


@inline
def _without_impulses(parts: Any, first: int, width: int, limit: float, energy: float) -> float:
    """Zero the samples whose power passes the limit, if they are few and the rest is as before. Returns the energy."""
    rest = 0.0
    impulses = 0
    for at in range(first, first + width, 2):
        power = np.float64(parts[at]) ** 2 + np.float64(parts[at + 1]) ** 2
        if power < limit:
            rest += power
        else:
            impulses += 1
    if impulses > _MOST_BLANKED_SHARE * width / 2 or 2 * rest / width >= 1.5 * limit / _IMPULSE:
        return energy
    for at in range(first, first + width, 2):
        if not np.float64(parts[at]) ** 2 + np.float64(parts[at + 1]) ** 2 < limit:
            parts[at] = 0
            parts[at + 1] = 0
    return rest


@inline
def _gain_for(power: float, state: Any) -> np.float32:
    before = state.level
    state.blocks_since_step += 1
    state.fading_blocks_left = max(state.fading_blocks_left - 1, 0)
    state.recent_peak = max(power, _RELEASE * state.recent_peak + (1 - _RELEASE) * power)
    if not before / _STEP < power < before * _STEP:
        _step(power, state)
    elif state.blocks_since_step <= _SETTLING_BLOCKS:
        # The block with the step in it showed only a part of the new level.
        state.level += (power - before) / state.blocks_since_step
    level = max(state.level, before)  # A block in which the level falls may still hold the end of a frame.
    return np.float32(min(level**-0.5, 1e38))


@inline
def _step(power: float, state: Any) -> None:
    """Follow a new level, unless the signal fades."""
    rises = power > state.level
    is_settled = state.blocks_since_step > 2
    if is_settled and state.fading_blocks_left > 0 and power < state.level * _FADING_STEP:
        if power > state.level / _FADING_STEP:
            state.fading_blocks_left = _CALM_BLOCKS
        return
    turns = is_settled and state.blocks_since_step < _FADE_BLOCKS and rises != state.stepped_up
    if turns:
        state.fading_blocks_left = _CALM_BLOCKS
    if rises or not turns:
        state.level = power
        state.blocks_since_step = 0
        state.stepped_up = rises
