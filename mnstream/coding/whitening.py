"""The fixed sequence that makes any message look random to a matcher.

The CCDM keeps the order of messages. One that starts with a long run of equal bits gets a word whose ones all
lie at one end, in a few base columns, and that word fails far more often than others.
Stored data depends on the sequence: it must never change.
"""

import hashlib
from functools import lru_cache

import numpy as np


@lru_cache(maxsize=16)
def whitening_bits(length: int) -> np.ndarray:
    """The first bits of SHAKE128("mnstream whitening"), most significant first."""
    digest = hashlib.shake_128(b"mnstream whitening").digest(length // 8 + 1)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=length)


def whitened(messages: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
    """(frames, k) bits plus the sequence, which also undoes it. With `lengths`, only so many bits of each."""
    sequence = whitening_bits(messages.shape[1])
    if lengths is not None and (lengths < len(sequence)).any():
        sequence = sequence & (np.arange(len(sequence)) < lengths[:, None])
    return np.asarray(messages ^ sequence)
