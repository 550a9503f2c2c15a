"""What the values of raw samples say about the tuner's gain, and about the type that they were read as."""

import enum
from collections import deque

import numpy as np

from mnstream.support.compiled import kernel, pointer

# A share of values at the very extreme that no unclipped signal has.
CLIPPED_SHARE = 0.05
_FEW_STEPS = 8
_LARGEST_SAMPLE = np.float32(1e30)
_BLOCK, _FIRST_BLOCKS, _BLOCKS_PER_LOOK = 4096, 12, 1024


class Level(enum.IntEnum):
    """The state of a block of samples."""

    FINE = 0
    CLIPPED = 1
    TOO_LOW = 2  # The converter uses only a few of its steps.
    WRONG_SIGN = 3  # Signed numbers were read as unsigned, or the reverse.
    WRONG_TYPE = 4


class LevelWatch:
    """Judges a stream's first blocks, and later one in many."""

    def __init__(self) -> None:
        self._levels: deque[Level] = deque(maxlen=64)
        self._block, self._skip, self._looks = np.zeros(0, np.complex64), 0, 0
        self.invalid_samples = 0

    def checked(self, samples: np.ndarray) -> np.ndarray:
        """Take note of any samples. Returns them as one row of complex64, with 0 for NaN and infinite ones."""
        samples, invalid = without_invalid(samples)
        self.invalid_samples += invalid
        self.push(samples)
        return samples

    def push(self, samples: np.ndarray) -> None:
        """Take note of finite complex64 samples."""
        while len(samples) > self._skip:
            taken = samples[self._skip :][: _BLOCK - len(self._block)]
            self._block, samples = np.concatenate([self._block, taken]), samples[self._skip + len(taken) :]
            self._skip = 0
            if len(self._block) == _BLOCK:
                if self._block.any():
                    self._levels.append(level_of(self._block))
                    self._looks += 1
                self._block = self._block[:0]
                self._skip = _BLOCK * _BLOCKS_PER_LOOK if self._looks >= _FIRST_BLOCKS else 0
        self._skip -= len(samples)

    @property
    def level(self) -> Level:
        """The commonest fault, if the stream has lately had one for a good part of the time."""
        faults = [level for level in self._levels if level != Level.FINE]
        return max(set(faults), key=faults.count) if len(faults) > len(self._levels) / 4 else Level.FINE


@kernel
def count_invalid(samples: np.ndarray) -> int:
    """How many float32 values are NaN, infinite or absurdly large."""
    values = pointer(samples)
    invalid = np.int32(0)
    for at in range(len(samples)):
        invalid = np.int32(invalid + (not abs(values[at]) < _LARGEST_SAMPLE))
    return int(invalid)


def without_invalid(samples: np.ndarray) -> tuple[np.ndarray, int]:
    """A row of complex64 samples with 0 for the invalid ones, and their number. It copies only if it must."""
    samples = np.ascontiguousarray(samples, np.complex64).ravel()
    if not count_invalid(samples.view(np.float32)):
        return samples, 0
    is_valid = (np.abs(samples.view(np.float32)) < _LARGEST_SAMPLE).reshape(-1, 2).all(axis=1)
    return np.where(is_valid, samples, np.complex64(0)), int((~is_valid).sum())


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
