"""The additive white Gaussian noise channel, and the paper's a priori channel."""

import numpy as np
from numpy.typing import ArrayLike

from mnstream.errors import InputError
from mnstream.modulation.bpsk import frame_variances
from mnstream.support.arrays import as_floats, shaped_like
from mnstream.support.randomness import Stream, add_noise, random_words, stream_key


def awgn(
    symbols: ArrayLike, esn0_db: ArrayLike, seed: int, *, indices: ArrayLike | None = None, llr: bool = False
) -> np.ndarray:
    """y = x + N(0, σ²), or with `llr` the LLRs 2y/σ². Complex symbols get that noise on I and on Q.

    A frame's noise depends only on the seed and on the frame's index: 0, 1, 2, ... unless given.
    """
    if np.iscomplexobj(symbols):
        if llr:
            raise InputError("complex symbols need a demapper for their LLRs; leave llr out")
        parts = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        return awgn(parts, esn0_db, seed, indices=indices).view(np.complex64)
    return shaped_like(symbols, _noisy(as_floats(symbols, "symbols", None), esn0_db, seed, indices, llr))


def bpsk_llrs(bits: np.ndarray, esn0_db: float, seed: int, indices: np.ndarray) -> np.ndarray:
    """`awgn` of the symbols of (frames, n) uint8 bits, as LLRs. The symbols stay bytes, which saves a pass."""
    symbols = np.ascontiguousarray(bits).view(np.int8) * np.int8(-2)
    symbols += 1
    return _noisy(symbols, esn0_db, seed, indices, llr=True)


def _noisy(clean: np.ndarray, esn0_db: ArrayLike, seed: int, indices: ArrayLike | None, llr: bool) -> np.ndarray:
    numbers = np.arange(len(clean)) if indices is None else np.array(indices, np.int64, ndmin=1)
    if numbers.shape != (len(clean),):
        raise InputError(f"got {numbers.size} indices for {len(clean)} frames; give one for each")
    variances = frame_variances(esn0_db, len(clean))
    gains = 2 / variances if llr else np.ones(len(clean))
    noisy = np.empty(clean.shape, np.float32)
    sigmas = np.sqrt(variances).astype(np.float32)
    add_noise(stream_key(seed, Stream.NOISE), numbers, clean, sigmas, gains.astype(np.float32), noisy)
    return noisy


def flip_exactly(words: np.ndarray, weights: np.ndarray, seed: int, indices: np.ndarray) -> np.ndarray:
    """Flip `weights` bits of each frame: those that draw the lowest random numbers."""
    draws = random_words(seed, indices, words.shape[1], Stream.APRIORI)
    return np.asarray(words ^ (draws < np.take_along_axis(np.sort(draws), weights[:, None], axis=1)))
