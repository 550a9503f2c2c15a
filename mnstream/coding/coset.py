"""The fixed sequence that a coset code adds to its sent bits.

A quasi-cyclic codeword that has slipped by one place is nearly a codeword again, and would decode as a
wrong message. With this sequence added, it is noise. Stored data depends on it: it must never change.
"""

import hashlib
from functools import lru_cache

import numpy as np

from mnstream.support.arrays import ceil_div


@lru_cache(maxsize=16)
def coset_bits(n: int) -> np.ndarray:
    """The first n bits of SHAKE128("mnstream coset"), most significant first."""
    return np.unpackbits(np.frombuffer(hashlib.shake_128(b"mnstream coset").digest(ceil_div(n, 8)), np.uint8), count=n)
