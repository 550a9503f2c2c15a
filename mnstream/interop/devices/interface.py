"""What every kind of device is asked for, and what it offers."""

import time
from dataclasses import dataclass

import numpy as np

from mnstream.errors import InputError
from mnstream.runtime.block import Caller


@dataclass(frozen=True)
class Settings:
    """In Hz and dB. None leaves the choice to the device."""

    sample_rate: float | None = None
    frequency: float | None = None
    gain: float | None = None
    item: str | None = None
    is_audio: bool = False

    def required_frequency(self, address: str) -> float:
        """A transmitter never goes on the air at a frequency that nobody chose."""
        if not self.frequency:
            raise InputError(f"{address} is a transmitter; give its --frequency")
        return self.frequency


class Receiver:
    """A source of samples. Opening it raises InputError or RunError, and a device that vanishes RunError."""

    sample_rate: float | None = None  # What the device really gives.
    overflows = 0

    def read(self) -> np.ndarray | None:
        """Complex64 or float32 samples, or None if none come within about a tick."""
        raise NotImplementedError

    def close(self) -> None:
        """Release the device."""


class Transmitter:
    """A sink of samples."""

    sample_rate: float | None = None  # What the device really takes.
    underflows = 0

    def write(self, samples: np.ndarray) -> None:
        """Hand over all of them, and wait for room if need be."""
        raise NotImplementedError

    def drain(self) -> None:
        """End a burst, and wait until it has left."""

    def finish(self) -> None:
        """After the last burst: raise RunError if samples are known to be lost."""

    def close(self) -> None:
        """Release the device."""


class AirClock:
    """Tells when the samples that were handed over will have been sent."""

    def __init__(self, caller: Caller) -> None:
        self._caller, self._due = caller, 0.0

    def add(self, seconds: float) -> None:
        """So much more signal is about to be handed over."""
        self._due = max(self._due, time.monotonic()) + seconds

    def wait(self, ahead_s: float = 0.0, most_s: float = np.inf) -> None:
        """Until no more than `ahead_s` are left."""
        self._caller.sleep(min(self._due - ahead_s - time.monotonic(), most_s))
