import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mnstream.dsp.channelizer import Channelizer, Tuning
from mnstream.dsp.decimator import Decimator, half_band_taps
from mnstream.dsp.history import History
from mnstream.dsp.pulses import matched_filter, plain_matched_filter
from mnstream.dsp.resampler import RateChanger
from mnstream.errors import InputError
from mnstream.support.units import parse_hertz


def tone(frequency, count):
    return np.exp(2j * np.pi * frequency * np.arange(count)).astype("F")


@given(st.sets(st.integers(0, 5000), max_size=6))
def test_halving_is_a_convolution_however_the_stream_is_cut(cuts):
    samples, decimator, sides = (
        np.random.default_rng(0).standard_normal(10_000, "f").view("F"),
        Decimator(1),
        half_band_taps(0.15),
    )
    taps = np.zeros(4 * len(sides) - 1)
    taps[::2], taps[len(taps) // 2] = np.concatenate([sides[::-1], sides]), 0.5
    halved = np.concatenate([*map(decimator.push, np.split(samples, sorted(cuts))), decimator.flush()])
    assert np.allclose(halved, np.convolve(samples, taps, "same")[::2], atol=1e-5)


@pytest.mark.parametrize("ratio", [1 / 250, 0.3, 0.999, 1.7, 62.5])
def test_a_tone_keeps_its_frequency_and_one_outside_the_band_does_not_alias(ratio):
    count, inside = round(600 / min(ratio, 1)), 0.35 * min(ratio, 1)
    changed = RateChanger(ratio).push(tone(inside, count))
    middle = slice(len(changed) // 4, len(changed) // 2)
    assert np.allclose(changed[middle], tone(inside / ratio, len(changed))[middle], atol=0.01)
    if ratio < 0.5:
        assert np.abs(RateChanger(ratio).push(tone(0.7 * ratio, count))[middle]).max() < 0.003


@pytest.mark.parametrize("sps", [2.5, 250])
def test_a_channel_is_cut_out_of_a_wide_band(sps):
    history, count = History(), round(1500 * sps)
    history.append(tone(0.013 + 0.3 / sps, count) + 30 * tone(0.013 - 1.1 / sps, count))
    times = np.arange(100, 1400, 0.5) * sps
    channel = Channelizer(sps).extract(history, Tuning(0.013, sps), times)
    assert np.allclose(channel, np.exp(2j * np.pi * 0.3 / sps * times), atol=0.05)


@pytest.mark.parametrize("sps", [2, 4, 7.3])
def test_the_matched_filter_against_its_plain_version(rng, sps):
    samples, times, carrier = (
        rng.standard_normal(3000, "f").view("F"),
        -9.3 + np.arange(190) * sps * 1.001,
        (50.0, 0.2, 0.01, 1e-7),
    )
    assert np.allclose(
        matched_filter(samples, sps, times, carrier), plain_matched_filter(samples, sps, times, carrier), atol=0.03
    )


@pytest.mark.parametrize(
    ("text", "hertz"), [("437.5M", 437.5e6), ("250k", 25e4), ("-1.5 kHz", -1500), ("1.2G", 1.2e9), ("2.4e6", 2.4e6)]
)
def test_hertz_as_people_type_them(text, hertz):
    assert parse_hertz(text) == pytest.approx(hertz)


@pytest.mark.parametrize("text", ["", "M", "nan", "1,5k", "9600 apples"])
def test_what_is_no_frequency_is_refused(text):
    with pytest.raises(InputError):
        parse_hertz(text)
