"""Steering a frame that plain BP does not settle, with the knowledge that its word has an exact weight.

Three things act on the beliefs between iterations, and the messages live on through the first two:

- The sum constraint. Its message to every punctured bit is, to first order, one common LLR. A damped
  Newton step moves that LLR until the expected weight is the true one.
- Guesses. BP is mostly stuck at a fixed point. Each round pushes the two bits that are least reliable
  and best connected one way or the other, and lets go of the last two.
- The weight test. A codeword of the wrong weight is turned down, and the frame starts again from a prior
  that leans against it.

Where no bits are matched, as in an ordinary code, only the guesses apply. Nothing is random,
so a frame's result depends on that frame alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mnstream.decoding.job import Job
from mnstream.support.compiled import bare_kernel, float32_bits, inline, pointer
from mnstream.support.elementary import mix

F = np.float32
GO_ON, START_AGAIN, END = range(3)
# A steered frame may take this many times the iterations of plain BP.
PATIENCE = 8
# But only if its LLRs hold this many times the information in the message. In an outage none would pay.
LEAST_INFORMATION = 1.1
# In iterations. Nine frames in ten are done before the first step.
_FIRST_STEP, _STEP_EVERY, _ROUND = 16, 3, 24
_GUESSES, _GUESS_RATIO = 2, math.exp(4.5)
_DAMPING, _LARGEST_STEP, _LARGEST_TILT = 0.5, 0.3, 1.0
_RESTARTS, _RESTART_LLR = 4, 1.0
_ONE_BITS, _LLR_PER_BIT = 0x3F800000, math.log(2) / 2**23

_NOTES = np.dtype(
    [
        ("restarts", np.int64),
        ("prior_shift", np.float32),
        ("tilt", np.float32),
        ("steered", np.bool_),
        ("judged", np.bool_),
        ("guessed", np.int64, _GUESSES),
        ("pushes", np.float32, _GUESSES),
    ]
)


class Steering(NamedTuple):
    """Room for as many frames as are decoded at once, a slot each."""

    notes: np.ndarray
    trend: np.ndarray  # Each bit's LLR, averaged over recent steps.
    times_guessed: np.ndarray
    inertia: np.ndarray  # How little a guess at each bit would move the others.


def new_steering(matrix: csr_array, slots: int) -> Steering:
    """Scratch space for steering so many frames at once."""
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[1])
    trend, times_guessed = np.zeros((2, slots, len(degrees)), F)
    return Steering(np.zeros(slots, _NOTES), trend, times_guessed, (np.maximum(degrees, 0.1) ** -1.5).astype(F))


@inline
def begin(steering: Steering, slot: int) -> None:
    """Reset a slot for a new frame."""
    notes = steering.notes[slot]
    notes.restarts, notes.prior_shift, notes.steered, notes.judged = 0, 0, False, False


@inline
def is_due(iteration: int) -> bool:
    """Whether a frame is steered after this iteration."""
    return iteration >= _FIRST_STEP and (iteration - _FIRST_STEP) % _STEP_EVERY == 0


@inline
def is_out_of_time(steering: Steering, slot: int, job: Job, frame: int, h: int) -> bool:
    """At the limit of iterations, or at that of plain BP if the frame is hopeless."""
    notes, iteration, limit = steering.notes[slot], job.iterations[frame], job.max_iterations
    if iteration < limit and (notes.judged or iteration * PATIENCE < limit):
        return False
    notes.judged = True
    return bool(iteration == limit or _is_hopeless(job.llr[frame], h, job.weights[frame], job.free_nats))


@bare_kernel
def _is_hopeless(llr: np.ndarray, h: int, weight: int, free_nats: float) -> bool:
    information = 0.0
    for value in llr:
        information += math.log(2) - _entropy(1 / (1 + math.exp(min(abs(value), 30.0))))
    matched_nats = LEAST_INFORMATION * h * _entropy(weight / h) if h else 0.0
    return not information > matched_nats + free_nats


@inline
def _entropy(p: float) -> float:
    return -p * math.log(p) - (1 - p) * math.log1p(-p)


@bare_kernel
def steer(
    steering: Steering, slot: int, beliefs: np.ndarray, h: int, weight: int, iteration: int, solved: bool, last: bool
) -> int:
    """Look at a frame's likelihood ratios, in column order, and change them. Returns what to do next."""
    notes = steering.notes[slot]
    if solved:
        excess = _ones(beliefs, h) - weight
        if last or excess == 0 or notes.restarts == _RESTARTS:
            return END
        notes.restarts, notes.steered = notes.restarts + 1, False
        notes.prior_shift += _RESTART_LLR * np.sign(excess)
        return START_AGAIN
    if not notes.steered:
        notes.steered, notes.tilt = True, 0
        notes.pushes[:], notes.guessed[:], steering.trend[slot], steering.times_guessed[slot] = 1, 0, 0, 0
    if last:  # What goes out should not hold guesses that led nowhere.
        _let_go(steering, slot, beliefs)
        return END
    notes.tilt = _meet_weight(beliefs, h, weight, notes.tilt)
    _follow(steering.trend[slot], beliefs)
    if iteration > _FIRST_STEP and (iteration - _FIRST_STEP) % _ROUND == 0:
        _let_go(steering, slot, beliefs)
        _guess(steering, slot, beliefs, iteration)
    return GO_ON


@inline
def _ones(beliefs: np.ndarray, h: int) -> int:
    count = np.int32(0)
    for column in range(h):
        count = np.int32(count + (beliefs[column] < 1))
    return np.int64(count)  # type: ignore[return-value]


@inline
def _meet_weight(beliefs: np.ndarray, h: int, weight: int, tilt: float) -> float:
    """Move the sum constraint's LLR from `tilt`, and return its new value."""
    # Sums in fixed point, because a float sum does not vectorise without leaving its order open.
    mean, variance = np.int64(0), np.int64(0)
    for column in range(h):
        one = F(1) / (F(1) + beliefs[column])
        mean += np.int64(np.int32(one * F(65536)))
        variance += np.int64(np.int32(one * (F(1) - one) * F(65536)))
    step = _DAMPING * float(mean - 65536 * weight) / float(variance + 65536)
    moved = min(max(tilt + min(max(step, -_LARGEST_STEP), _LARGEST_STEP), -_LARGEST_TILT), _LARGEST_TILT)
    factor = F(math.exp(moved - tilt))
    for column in range(h):
        beliefs[column] *= factor
    return moved


@inline
def _follow(trend: np.ndarray, beliefs: np.ndarray) -> None:
    """A float's bits are its logarithm, within 0.06."""
    recent, ratios = pointer(trend), pointer(beliefs)
    for column in range(len(trend)):
        llr = F(np.int32(float32_bits(ratios[column]) - _ONE_BITS)) * F(_LLR_PER_BIT)
        recent[column] = F(0.6) * recent[column] + F(0.4) * llr


@inline
def _let_go(steering: Steering, slot: int, beliefs: np.ndarray) -> None:
    notes = steering.notes[slot]
    for guess in range(_GUESSES):
        beliefs[notes.guessed[guess]] /= notes.pushes[guess]


@inline
def _guess(steering: Steering, slot: int, beliefs: np.ndarray, iteration: int) -> None:
    notes, trend, times = steering.notes[slot], steering.trend[slot], steering.times_guessed[slot]
    inertia, taken = steering.inertia, -1
    for guess in range(_GUESSES):
        best: Any = (1 << 63) - 1  # The score above the column, so that one minimum finds both.
        for column in range(len(trend)):
            score = (abs(trend[column]) + times[column] + F(1)) * inertia[column]
            best = min(best, np.int64(float32_bits(F(1e30) if column == taken else score)) << 32 | column)
        taken = best & 0xFFFFFFFF
        towards_zero = mix(np.uint64(iteration * _GUESSES + guess)) >> np.uint64(63)
        notes.guessed[guess], notes.pushes[guess] = taken, _GUESS_RATIO if towards_zero else 1 / _GUESS_RATIO
        beliefs[taken] *= notes.pushes[guess]
        times[taken] += 1
