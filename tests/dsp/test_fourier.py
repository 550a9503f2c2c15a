import numpy as np
import pytest
import scipy.fft

from mnstream.dsp.fourier import fast_size, fft, inverse_fft


def test_the_sizes_are_scipys():
    assert all(fast_size(least) == scipy.fft.next_fast_len(least) for least in [*range(1, 600), 8193, 20_480_001])


@pytest.mark.parametrize("size", [None, 300])
def test_against_double_precision(rng, size):
    samples = rng.standard_normal((5, 240), np.float32).view(np.complex64)
    spectrum, expected = fft(samples, size), scipy.fft.fft(samples.astype(complex), size)
    assert spectrum.dtype == np.complex64 and np.allclose(spectrum, expected, atol=1e-4)
    assert np.allclose(inverse_fft(spectrum)[:, :120], samples, atol=1e-5)
