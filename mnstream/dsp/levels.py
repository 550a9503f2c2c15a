"""What the values of raw samples say about the tuner's gain, and about the type that they were read as."""

import enum

import numpy as np

# A share of values at the very extreme that no unclipped signal has.
CLIPPED_SHARE = 0.05
_FEW_STEPS = 8


class Level(enum.IntEnum):
    """The state of a block of samples."""

    FINE = 0
    CLIPPED = 1
    TOO_LOW = 2  # The converter uses only a few of its steps.
    WRONG_SIGN = 3  # Signed numbers were read as unsigned, or the reverse.
    WRONG_TYPE = 4


def level_of(samples: np.ndarray) -> Level:
    """Judge some thousand finite complex64 samples, not all 0, on the scale where integers span −1 to 1."""
    values = samples.view(np.float32).astype(float)
    sizes, peak = np.abs(values), np.abs(values).max()
    # Integers that are read as floats have random exponents.
    decades = np.log10(np.hypot(values[::2], values[1::2])[samples != 0])
    low, middle, high = np.percentile(decades, [10, 50, 90])
    if high - low > 8 or abs(middle) > 15:
        return Level.WRONG_TYPE
    if peak < 0.1 and 1 < len(np.unique(values)) <= _FEW_STEPS:
        return Level.TOO_LOW
    if 0.98 < peak <= 1:
        # With the wrong sign, small values land just inside both ends. Clipped ones sit on the very ends.
        near_ends = np.count_nonzero((sizes > 0.5) & (sizes < peak - 0.01))
        if near_ends > 8 * np.count_nonzero(sizes < 0.5) + 10 and values.min() < -0.5 < 0.5 < values.max():
            return Level.WRONG_SIGN
        if _is_uniform(values[::2]) or _is_uniform(values[1::2]):
            return Level.WRONG_TYPE
    return Level.CLIPPED if np.mean(sizes >= 0.99 * peak) > CLIPPED_SHARE else Level.FINE


def _is_uniform(values: np.ndarray) -> bool:
    """The low bytes of a wider number spread evenly over the whole range."""
    shares = np.histogram(values, 8, (-1, 1))[0] / len(values)
    return bool(np.abs(shares - 1 / 8).max() < 0.04 and np.mean(np.abs(values) > 0.99) < 0.03)
