import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mnstream.dsp.oscillator import rotate


@given(st.floats(-0.5, 0.5), st.floats(-1e6, 1e6))
def test_the_phasor_is_the_exponential(frequency, time):
    one = np.ones(1, np.complex64)
    rotate(one, np.array([-frequency * time]))
    assert abs(one[0] - np.exp(-2j * np.pi * frequency * time)) < 1e-5
