import numpy as np
import pytest
from scipy import stats
from support import agrees

from mnstream import InputError, awgn, demodulate, modulate
from mnstream.support.randomness import Stream, random_bits

UNIT_VARIANCE_DB = -10 * np.log10(2)


def test_the_noise_is_gaussian_out_to_five_sigma():
    silence, edges, counts = np.zeros((1000, 2000), np.float32), np.array([1, 2, 3, 4, 4.5, 5]), np.zeros((2, 6))
    for first in range(0, 200_000, 1000):
        noise = awgn(silence, UNIT_VARIANCE_DB, 1, indices=np.arange(first, first + 1000)).ravel()
        for side, values in enumerate((noise, -noise)):
            counts[side, :2] += [np.count_nonzero(values > edge) for edge in (1, 2)]
            counts[side, 2:] += (values[values > 3][:, None] > edges[2:]).sum(axis=0)
    assert counts.min() > 70
    assert agrees(counts, 4e8, stats.norm.sf(edges)).all()


def test_the_noise_is_white():
    noise = awgn(np.zeros((1000, 1001)), UNIT_VARIANCE_DB, 2)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-3
    for values in (noise, noise**2 - 1):
        for along in (values, values.T):
            correlation = np.fft.irfft(np.abs(np.fft.rfft(along)) ** 2).sum(axis=0)
            assert np.abs(correlation[1:] / correlation[0]).max() < 0.007


def test_a_frames_noise_depends_on_its_seed_and_index_alone():
    every = awgn(np.zeros((10, 33)), 0, 5)
    assert np.array_equal(awgn(np.zeros((2, 33)), 0, 5, indices=[7, 2]), every[[7, 2]])
    assert not (awgn(np.zeros((10, 33)), 0, 6) == every).any()


def test_uncoded_bpsk_meets_its_closed_form():
    bits = random_bits(3, np.arange(1000), 1000, Stream.MESSAGE)
    assert agrees(bits.sum(), 1e6, 0.5)
    llr = demodulate(awgn(modulate(bits), 3, 4), 3)
    assert agrees(((llr < 0) != bits).sum(), 1e6, stats.norm.sf(np.sqrt(2 * 10**0.3)))
    assert np.mean(llr * modulate(bits)) == pytest.approx(4 * 10**0.3, rel=0.01)
    assert np.allclose(awgn(modulate(bits), 3, 4, llr=True), llr, atol=1e-4)


@pytest.mark.parametrize("esn0_db", [np.nan, np.inf, 1e9, "3"])
def test_an_impossible_snr(esn0_db):
    with pytest.raises(InputError, match="Es/N0"):
        awgn([1.0], esn0_db, 0)
