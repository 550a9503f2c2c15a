"""FFTs along the last axis in single precision. NumPy's are as fast as SciPy's, which take 0.13 s to import."""

from itertools import count

import numpy as np


def fft(samples: np.ndarray, size: int | None = None, in_place: bool = False) -> np.ndarray:
    """The spectrum of complex64 samples, padded with zeros to `size`."""
    # Without a norm, NumPy would work in double precision.
    spectrum = np.fft.fft(samples, size, norm="forward", out=samples if in_place else None)
    spectrum.view(np.float32)[:] *= spectrum.shape[-1]
    return spectrum


def inverse_fft(spectrum: np.ndarray) -> np.ndarray:
    """The samples, which take the spectrum's place."""
    return np.fft.ifft(spectrum, out=spectrum)


def fast_size(least: int) -> int:
    """The first size from `least` on that has no prime factor above 11.

    >>> fast_size(8193)
    8232
    """
    return next(size for size in count(max(least, 1)) if pow(2 * 3 * 5 * 7 * 11, 64, size) == 0)
