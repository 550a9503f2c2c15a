"""From the weight of a binary CCDM's word to its message length and its prior."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mnstream.errors import InputError
from mnstream.shaping.interval import safe_length


@lru_cache(maxsize=1 << 16)
def message_length(h: int, weight: int) -> int:
    """k = ⌊log2 C(h, weight)⌋, or one fewer where the matcher's rounding could eat the margin.

    >>> message_length(600, 88)
    356
    """
    estimate = (math.lgamma(h + 1) - math.lgamma(weight + 1) - math.lgamma(h - weight + 1)) / math.log(2)
    margin = 1e-6 + h * h / 2**41
    if margin < estimate % 1 < 1 - margin:  # Far from a whole number, so floats agree with integers.
        return int(estimate)
    words = math.comb(h, weight)
    # A power of two arises only at weight 1 or h − 1, where no boundary moves far enough to pass a message's point.
    return words.bit_length() - 1 if words.bit_count() == 1 else safe_length(words, h)


def prior_llr(h: int, weight: ArrayLike) -> np.ndarray:
    """Δ = ln((1 − ω)/ω), with ω = weight/h."""
    ones = np.asarray(weight, float)
    return np.log((h - ones) / ones)


def frame_weights(h: int, weight: ArrayLike, frames: int) -> np.ndarray:
    """One checked weight for each frame, from one for all or one for each."""
    given = np.asarray(weight)
    if given.shape not in ((), (frames,)):
        raise InputError(f"got {given.size} weights for {frames} frames; give one, or one for each frame")
    if given.size and (given.dtype.kind not in "iu" or given.min() < 1 or given.max() >= h):
        raise InputError(f"a weight must be a whole number from 1 to {h - 1}")
    return np.full(frames, given, np.int64)


def message_lengths(h: int, weights: np.ndarray) -> np.ndarray:
    """The k of each weight."""
    if len(weights) and (weights == weights[0]).all():
        return np.full(len(weights), message_length(h, int(weights[0])))
    return np.array([message_length(h, weight) for weight in weights.tolist()], np.int64)
