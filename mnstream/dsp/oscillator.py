"""Moving samples in frequency."""

import numpy as np

from mnstream.dsp.correlation import phasor
from mnstream.support.compiled import summing_kernel


@summing_kernel
def rotate(samples: np.ndarray, cycles: np.ndarray) -> None:
    """Turn each complex64 sample by its own phase, in place."""
    for at in range(len(samples)):
        samples[at] *= phasor(cycles[at])


class Oscillator:
    """Shifts a stream up by `frequency`, in cycles per sample."""

    def __init__(self, frequency: float) -> None:
        self.frequency = frequency  # It may change between two pieces.
        self._phase = 0.0

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many samples, in a new array."""
        shifted = samples.astype(np.complex64).ravel()
        if self.frequency or self._phase:
            rotate(shifted, self._phase + self.frequency * np.arange(len(shifted)))
            self._phase = (self._phase + self.frequency * len(shifted)) % 1
        return shifted
