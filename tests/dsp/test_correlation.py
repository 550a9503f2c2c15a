import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mnstream.dsp.correlation import correlate


@given(st.floats(-0.5, 0.5), st.floats(-1e6, 1e6))
def test_the_phasor_is_the_exponential(frequency, time):
    one = np.ones(1, np.complex64)
    assert abs(correlate(one, one, np.array([time]), frequency) - np.exp(-2j * np.pi * frequency * time)) < 1e-5
