"""The step that compiles the kernels of a simulated link's two ends. See `support.warm_up`."""

import numpy as np

from mnstream.channels.awgn import awgn
from mnstream.modulation.bpsk import modulate
from mnstream.support.randomness import random_bits


def noise() -> None:
    """Random messages, BPSK and Gaussian noise."""
    awgn(modulate(random_bits(0, np.arange(1), 8)), 0.0, 0, llr=True)
