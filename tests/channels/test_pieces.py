import numpy as np
import pytest
from scipy import signal, special, stats

from mnstream.channels.pieces import Amplifier, FadingGain, Impulses, Multipath, Path, VoiceFilter, hf_paths
from mnstream.channels.radio import PRESETS, RadioPath


def gains(path, step, count=3000, draws=12):
    return np.array(
        [FadingGain(path, np.random.default_rng(seed)).at(np.arange(count) * step) for seed in range(draws)]
    )


def correlation(values, lags):
    return np.array([np.mean(values[:, lag:] * values[:, : values.shape[1] - lag].conj()).real for lag in lags])


@pytest.mark.parametrize("k", [0, 4])
def test_the_envelope_is_rayleigh_or_rice(k):
    sizes = np.abs(gains(Path(doppler=0.01, rician_k=k), 2.0, draws=40)).ravel()
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (1 + k)))
    assert stats.kstest(sizes, law.cdf).statistic < 0.02


def test_jakes_correlation_is_a_bessel_function():
    lags = np.arange(0, 60, 5)
    assert np.allclose(
        correlation(gains(Path(doppler=0.01), 2.0), lags), special.j0(2 * np.pi * 0.02 * lags), atol=0.06
    )


def test_the_poor_hf_channel_has_two_equal_paths_2_ms_apart_with_a_spread_of_1_hz():
    first, second = hf_paths("poor", 2000)
    assert (second.delay - first.delay, second.power_db) == (4, first.power_db)
    seconds = np.arange(0, 30, 3) * 0.025
    expected = np.exp(-2 * (np.pi * 0.5 * seconds) ** 2)
    assert np.allclose(correlation(gains(first, 50.0), range(0, 30, 3)), expected, atol=0.06)


def test_an_echo_has_its_delay_level_and_phase_and_the_power_is_kept(rng):
    response = Multipath([Path(phase_deg=0), Path(3, -6, 90)], 2, rng).push(np.eye(1, 60, dtype="F")[0])
    first = np.abs(response).argmax()
    assert response[first + 6] / response[first] == pytest.approx(1j * 10**-0.3, abs=0.01)
    assert np.vdot(response, response).real == pytest.approx(1, abs=0.01)


def test_the_voice_filter_is_3_db_down_at_its_edges():
    frequencies, response = signal.freqz(
        VoiceFilter(8000).push(np.eye(1, 999, dtype="F")[0]), 1, [0, 1200, 2000], fs=8000
    )
    assert np.allclose(np.abs(response) ** 2, [1, 0.5, 0], atol=0.01), frequencies


def test_the_amplifier_is_linear_for_small_signals_and_saturates():
    assert np.allclose(Amplifier(6.02, 1.0).push(np.array([0.1j, 100], "F")), [0.1j, 2], atol=1e-3)


def test_impulses_have_their_rate_and_power(rng):
    hits = Impulses(0.01, 100.0, rng).push(np.zeros(300_000, "F"))
    assert np.count_nonzero(hits) == pytest.approx(3000, rel=0.08) and hits.var() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("preset", PRESETS)
def test_no_channel_depends_on_how_the_signal_is_cut(rng, preset):
    samples = rng.standard_normal(40_000, "f").view("F")
    whole, path = RadioPath(PRESETS[preset], 4, 2.0, 5).push(samples, 10), RadioPath(PRESETS[preset], 4, 2.0, 5)
    cut = np.concatenate([path.push(piece, 10) for piece in np.split(samples, [1, 700, 9001])])
    assert np.allclose(whole, cut, atol=2e-3 * whole.std())
