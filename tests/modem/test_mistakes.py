import numpy as np
import pytest

from mnstream.dsp.pulses import RrcShaper
from mnstream.modem.format.air_format import PREAMBLE
from mnstream.modem.receive.acquisition import Acquisition
from mnstream.modem.receive.diagnosis import Cause
from mnstream.modem.receive.mistakes import MistakeSearch

SPS = 2


def causes_of(samples, pieces):
    search, mistakes = Acquisition(SPS), MistakeSearch(SPS)
    for piece in np.array_split(samples, pieces):
        mistakes.push(piece, search.push(piece))
    return [finding.cause for finding in mistakes.findings()]


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize(("preambles", "esn0_db"), [(2, -9), (2, 3), (1, -4), (1, 10)])
def test_a_swap_is_named_if_there_is_one_and_only_then(rng, preambles, esn0_db, is_swapped):
    for _ in range(30):
        symbols = np.concatenate([np.zeros(rng.integers(3000)), *[PREAMBLE] * preambles, rng.choice([-1, 1], 4000)])
        clean = RrcShaper(SPS).push(symbols.astype(np.complex64)) * 10 ** (esn0_db / 20)
        samples = (clean + rng.standard_normal(2 * len(clean)).view(complex)).astype(np.complex64)
        causes = causes_of(samples.conj() if is_swapped else samples, rng.integers(1, 20))
        assert causes == ([Cause.NONE, Cause.SWAPPED] if is_swapped else [Cause.NONE])
