import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from mnstream.modulation.qam import Qam, consecutive_places, interleaved_places


@pytest.mark.parametrize(("bits", "energy"), [(4, 10), (6, 42), (8, 170)])
def test_the_labels_are_those_of_ts_38_211(bits, energy):
    labels = np.array(list(itertools.product((0, 1), repeat=bits)), np.uint8)
    signs, value = 1 - 2.0 * labels.reshape(len(labels), -1, 2), 1
    for level in range(bits // 2 - 1, 0, -1):
        value = 2 ** (bits // 2 - level) - signs[:, level] * value
    expected = (signs[:, 0] * value) @ [1, 1j] / np.sqrt(energy)
    assert np.allclose(Qam(consecutive_places(bits, bits)).modulate(labels)[:, 0], expected, atol=1e-6)


def test_the_interleaver_is_that_of_ts_38_212(rng):
    frame = rng.integers(0, 2, (1, 60), np.uint8)
    interleaved = np.array([[frame[0, i * 10 + j] for j in range(10) for i in range(6)]])
    assert (
        Qam(interleaved_places(60, 6)).modulate(frame) == Qam(consecutive_places(60, 6)).modulate(interleaved)
    ).all()


@pytest.mark.parametrize(("bits", "composition"), [(4, None), (6, (50, 30, 15, 5)), (8, (40, 30, 15, 9, 4, 2, 0, 0))])
@pytest.mark.parametrize("variance", [0.3, 0.01])
def test_the_demapper_against_float64(rng, bits, composition, variance):
    qam = Qam(consecutive_places(300 * bits, bits), composition)
    received = rng.normal(0, 0.8, (2, 600)).astype("f")
    with np.errstate(divide="ignore"):
        metrics = np.log(qam.probabilities) - (received[..., None].astype(float) - qam.points) ** 2 / (2 * variance)
    llr = qam.demodulate(received.view("F"), np.full((2, 1), variance))
    for places, labels in zip(qam.places, qam.labels.T, strict=True):
        exact = logsumexp(metrics[..., labels == 0], axis=2) - logsumexp(metrics[..., labels == 1], axis=2)
        assert np.allclose(llr[:, places], exact.clip(-13, 13), atol=2e-3)
