import numpy as np
import pytest

from mnstream.dsp.fading_equalizer import FadingEqualizer
from mnstream.modem.format.air_format import qpsk
from mnstream.modem.format.segments import DATA_PLACES, PROBE_PLACES, PROBES, REACH, SEGMENT_SYMBOLS

NOISE = 0.05


@pytest.fixture
def two_paths(rng):
    """Sent and received symbols. The paths are equal, and turn against one another."""
    sent = qpsk(rng.choice(np.float32([-1, 1]), 2 * SEGMENT_SYMBOLS))
    sent[PROBE_PLACES] = PROBES
    turn = np.exp(2j * np.pi * 4e-4 * np.arange(SEGMENT_SYMBOLS))
    noise = rng.standard_normal(2 * SEGMENT_SYMBOLS).view(complex) * (NOISE / 2) ** 0.5
    return sent, (sent * turn + np.pad(sent[:-3], (3, 0)) / turn) * 0.5**0.5 + noise


def error_power(equalized, sent):
    errors = np.abs(equalized.symbols - sent)[DATA_PLACES] ** 2
    assert np.mean(errors * equalized.snr[DATA_PLACES]) == pytest.approx(1, rel=0.25), "each symbol's SNR is its own"
    return errors.mean()


def test_with_known_neighbours_it_reaches_the_matched_filter_bound(two_paths):
    (sent, received), equalizer = two_paths, FadingEqualizer(PROBE_PLACES, PROBES, REACH)
    first = [equalizer.equalize(received) for _ in range(4)][-1]  # It learns its prior over a few segments.
    # The linear MMSE equaliser of two equal paths leaves 1/√(1 + 2/N0) of the power, and is biased by as much.
    assert error_power(first, sent) == pytest.approx(1 / ((1 + 2 / NOISE) ** 0.5 - 1), rel=0.25)
    known = equalizer.refine(first, sent, np.zeros(SEGMENT_SYMBOLS, np.float32))
    assert error_power(known, sent) == pytest.approx(NOISE, rel=0.1)


def test_a_wrong_belief_about_one_symbol_does_not_reach_its_own_result(two_paths):
    (sent, received), equalizer = two_paths, FadingEqualizer(PROBE_PLACES, PROBES, REACH)
    means, misled = sent.copy(), DATA_PLACES[50::100]
    means[misled] *= -1
    refined = equalizer.refine(equalizer.equalize(received), means, np.zeros(SEGMENT_SYMBOLS, np.float32))
    assert np.mean(np.abs(refined.symbols - sent)[misled] ** 2) < 2 * NOISE
