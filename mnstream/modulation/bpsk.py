"""BPSK with unit symbol energy."""

import numpy as np
from numpy.typing import ArrayLike

from mnstream.errors import InputError, shown
from mnstream.support.arrays import as_bits, as_floats, shaped_like
from mnstream.support.compiled import kernel

MAX_ESN0_DB = 100.0


def noise_variance(esn0_db: ArrayLike) -> np.ndarray:
    """σ² = 1/(2·Es/N0)."""
    decibels = np.asarray(esn0_db)
    if decibels.dtype.kind not in "iuf" or not (np.abs(decibels) <= MAX_ESN0_DB).all():
        unit = "" if isinstance(esn0_db, str) else " dB"
        raise InputError(f"Es/N0 is {shown(esn0_db)}{unit}; give a number from {-MAX_ESN0_DB:g} to {MAX_ESN0_DB:g}")
    return 0.5 * 10 ** (-decibels.astype(float) / 10)


def frame_variances(esn0_db: ArrayLike, frames: int) -> np.ndarray:
    """Each frame's noise variance, from one Es/N0 or from one for each frame."""
    variance = noise_variance(esn0_db)
    if variance.shape not in ((), (frames,)):
        raise InputError(f"got {variance.size} values of Es/N0 for {frames} frames; give one, or one for each")
    return np.full(frames, variance)


def modulate(bits: ArrayLike) -> np.ndarray:
    """x = 1 − 2c.

    >>> modulate([0, 1])
    array([ 1., -1.], dtype=float32)
    """
    frames = as_bits(bits, "bits", None)
    symbols = np.empty(frames.shape, np.float32)
    _antipodal(frames.ravel(), symbols.ravel())
    return shaped_like(bits, symbols)


@kernel
def _antipodal(bits: np.ndarray, symbols: np.ndarray) -> None:
    for at in range(len(bits)):
        symbols[at] = np.float32(-1) if bits[at] else np.float32(1)


def demodulate(samples: ArrayLike, esn0_db: ArrayLike) -> np.ndarray:
    """L = 2y/σ², with one Es/N0 for all frames or one for each."""
    frames = as_floats(samples, "samples", None)
    with np.errstate(over="ignore", invalid="ignore"):
        return shaped_like(samples, frames * (2 / frame_variances(esn0_db, len(frames))).astype(np.float32)[:, None])


class Bpsk:
    """BPSK as a `Modulation`."""

    bits = 1

    def __init__(self, n: int) -> None:
        self.symbols = n

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """x = 1 − 2c."""
        return modulate(bits)

    def demodulate(self, received: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """L = 2y/σ², from the real part."""
        return np.asarray(received.real * (2 / variance).astype(np.float32), np.float32)
