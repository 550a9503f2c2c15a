"""Cleaning the samples before any search: interference goes, and the power comes near 1."""

import numpy as np

from mnstream.dsp.gain import SteppedGain
from mnstream.dsp.keyed_carrier import KeyedCarrierCanceller
from mnstream.dsp.rates import Rates
from mnstream.dsp.tones import NotchBank

_MOST_KEYED_BAUD = 20_000  # Beside a faster signal, hand-sent Morse is a steady tone.


class FrontEnd:
    """Every sample keeps its place in the stream."""

    def __init__(self, rates: Rates) -> None:
        is_slow = 0 < (rates.symbol_rate or 0) <= _MOST_KEYED_BAUD
        self._keyed = KeyedCarrierCanceller(rates.sps) if is_slow else None
        self._tones = NotchBank(rates.sps)
        self._gain = SteppedGain(rates.sps)

    @property
    def tones(self) -> list[float]:
        """The carriers that are being removed, in cycles per symbol."""
        return self._tones.frequencies + (self._keyed.frequencies if self._keyed else [])

    def push(self, samples: np.ndarray, centre: float) -> np.ndarray:
        """The cleaned samples so far, of a signal round `centre`, in cycles per symbol."""
        self._tones.centre_on(centre)
        if self._keyed:
            self._keyed.centre = centre
            samples = self._keyed.push(samples)
        return self._gain.push(self._tones.push(samples))

    def drain(self) -> np.ndarray:
        """What need not wait for more samples, for when they pause."""
        held = self._keyed.flush() if self._keyed else np.zeros(0, np.complex64)
        return self._gain.push(self._tones.push(held))

    def flush(self) -> np.ndarray:
        """The rest."""
        return np.concatenate([self.drain(), self._gain.push(self._tones.flush()), self._gain.flush()])
