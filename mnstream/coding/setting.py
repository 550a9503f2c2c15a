"""What sets a frame's rate on a code that shapes QAM."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MOST_K = (1 << 24) - 1


class Setting(NamedTuple):
    """A message length, and the bits per symbol of the QAM that it is shaped for; 0 for BPSK and QPSK.

    A batch holds one `number` for each frame, so that it sorts and compares as an array. Unshaped, that is k itself.

    >>> Setting.of(Setting(680, 6).number), Setting(680).number
    (Setting(k=680, bits=6), 680)
    """

    k: int
    bits: int = 0

    @classmethod
    def of(cls, number: int) -> "Setting":
        """The one with this number."""
        return cls(number & MOST_K, number >> MOST_K.bit_length())

    @property
    def number(self) -> int:
        """Its entry in an array of settings."""
        return self.k + (self.bits << MOST_K.bit_length())


def numbers_of(lengths: ArrayLike, bits: ArrayLike) -> np.ndarray:
    """Those of frames with these values of k and bits per symbol."""
    shaped_bits = np.where(np.asarray(bits) > 2, np.asarray(bits, np.int64), 0)
    return np.asarray(np.asarray(lengths) + (shaped_bits << MOST_K.bit_length()))
