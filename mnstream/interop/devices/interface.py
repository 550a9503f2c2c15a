"""What every kind of device is asked for, and what it offers."""

import time
from dataclasses import dataclass

import numpy as np

from mnstream.errors import InputError
from mnstream.runtime.block import Caller

_LATE_S = 0.01


@dataclass(frozen=True)
class Settings:
    """In Hz and dB. None leaves the choice to the device."""

    sample_rate: float | None = None
    frequency: float | None = None
    gain: float | None = None
    item: str | None = None
    is_audio: bool = False
    antenna: str | None = None
    channel: int | None = None
    bandwidth: float | None = None
    ppm: float | None = None
    driver: tuple[tuple[str, str], ...] = ()  # Keys and values that only the driver knows.

    def refuse(self, address: str, *names: str) -> None:
        """Raise InputError if one of these settings is given, since the device has none such."""
        for name in names:
            if getattr(self, name) not in (None, ()):
                option = "setting" if name == "driver" else name
                raise InputError(f"{address} has no {option} to choose; leave --{option} out")

    def required_frequency(self, address: str) -> float:
        """A transmitter never goes on the air at a frequency that nobody chose."""
        if not self.frequency:
            raise InputError(f"{address} is a transmitter; give its --frequency")
        return self.frequency


def key_values(text: str) -> tuple[tuple[str, str], ...]:
    """The pairs of "KEY=VALUE,KEY=VALUE"."""
    split = [pair.partition("=") for pair in text.split(",") if pair.strip()]
    for key, equals, _ in split:
        if not (key.strip() and equals):
            raise InputError(f'the setting "{key[:40]}" has no value; write KEY=VALUE')
    return tuple((key.strip(), value.strip()) for key, _, value in split)


class Receiver:
    """A source of samples. Opening it raises InputError or RunError, and a device that vanishes RunError."""

    sample_rate: float | None = None  # What the device really gives.
    overflows = 0
    has_own_clock = False  # Its samples never pause, so they can be checked against the time.
    is_paused = False  # While a half-duplex radio sends.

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

    def has_run_dry(self) -> bool:
        """Whether all that was handed over should have left some time ago."""
        return time.monotonic() > self._due + _LATE_S

    def add(self, seconds: float) -> None:
        """So much more signal is about to be handed over."""
        self._due = max(self._due, time.monotonic()) + seconds

    def wait(self, ahead_s: float = 0.0, most_s: float = np.inf) -> None:
        """Until no more than `ahead_s` are left."""
        self._caller.sleep(min(self._due - ahead_s - time.monotonic(), most_s))
