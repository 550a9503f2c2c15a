"""Measuring frequency and timing on known symbols, which may lie scattered among others."""

import math

import numpy as np

from mnstream.dsp.correlation import correlation_score, energy_of, phasor
from mnstream.support.compiled import brief_kernel, inline, pointer

EARLY_LATE = 0.2  # Symbols.
MOST_AGAINST_JUMP = 7.0  # The prior against a jump in frequency, as a log-ratio.
_FREQUENCY_STEP, _FREQUENCY_STEPS = 2.5e-4, 16


@brief_kernel
def measure_fit(
    around: np.ndarray, known: np.ndarray, offsets: np.ndarray, variance: float
) -> tuple[float, float, float, float]:
    """The frequency offset, its penalty under a prior of this variance, the score, and the correlation's slope in time.

    `around` has the received symbols and, for the slope, then the early and the late ones.
    """
    count = len(known)
    offset, penalty = _search_frequency(around[:count], known, offsets, variance)
    correlation = rise = 0j
    for at in range(count):
        weight = np.conj(known[at]) * phasor(-offset * offsets[at])
        correlation += around[at] * weight
        if len(around) > count:
            rise += (around[2 * count + at] - around[count + at]) * weight
    slope = (rise * correlation.conjugate()).real / (2 * EARLY_LATE * abs(correlation) ** 2 + 1e-300)
    return offset, penalty, correlation_score(correlation, around[:count]), slope


@inline
def _search_frequency(
    received: np.ndarray, known: np.ndarray, offsets: np.ndarray, variance: float
) -> tuple[float, float]:
    """The likeliest offset, and its penalty."""
    sizes, power = np.empty(2 * _FREQUENCY_STEPS + 1), energy_of(received)
    _correlation_sizes(received, known, offsets, np.empty(6 * len(known), np.float32), sizes)
    best, highest, penalty, shift = 0, -np.inf, 0.0, 0.0
    for at in range(len(sizes)):
        score = -len(known) * math.log(max(1 - sizes[at] ** 2 / (len(known) * power), 1e-3))
        own_penalty = min(((at - _FREQUENCY_STEPS) * _FREQUENCY_STEP) ** 2 / (2 * variance), MOST_AGAINST_JUMP)
        if score - own_penalty > highest:
            best, highest, penalty = at, score - own_penalty, own_penalty
    # The prior chooses the lobe. The filter applies it again, so the measurement is the lobe's own top.
    for direction in (-1, 1):
        while 0 <= best + direction < len(sizes) and sizes[best + direction] > sizes[best]:
            best += direction
    if 0 < best < len(sizes) - 1:
        before, peak, after = sizes[best - 1], sizes[best], sizes[best + 1]
        shift = (before - after) / (2 * (before - 2 * peak + after)) if before + after < 2 * peak else 0.0
    return (best - _FREQUENCY_STEPS + shift) * _FREQUENCY_STEP, penalty


@brief_kernel
def _correlation_sizes(
    received: np.ndarray, known: np.ndarray, offsets: np.ndarray, room: np.ndarray, sizes: np.ndarray
) -> None:
    """The correlation's size at each step of frequency. Rows have their real parts first, so that loops vectorise."""
    count = len(known)
    votes, steps, turns = pointer(room), pointer(room[2 * count :]), pointer(room[4 * count :])
    for at in range(count):
        vote, step = received[at] * np.conj(known[at]), phasor(-_FREQUENCY_STEP * offsets[at])
        votes[at], votes[count + at], steps[at], steps[count + at] = vote.real, vote.imag, step.real, step.imag
        turns[at], turns[count + at] = 1, 0
    for away in range(_FREQUENCY_STEPS + 1):
        # The steps above and below the middle differ only in the sign of the sines.
        real_cosine = imag_cosine = real_sine = imag_sine = np.float32(0)
        for at in range(count):
            cosine, sine = turns[at], turns[count + at]
            real_cosine, imag_cosine = real_cosine + votes[at] * cosine, imag_cosine + votes[count + at] * cosine
            real_sine, imag_sine = real_sine + votes[at] * sine, imag_sine + votes[count + at] * sine
            turns[at] = cosine * steps[at] - sine * steps[count + at]
            turns[count + at] = sine * steps[at] + cosine * steps[count + at]
        sizes[_FREQUENCY_STEPS + away] = math.hypot(real_cosine - imag_sine, imag_cosine + real_sine)
        sizes[_FREQUENCY_STEPS - away] = math.hypot(real_cosine + imag_sine, imag_cosine - real_sine)
