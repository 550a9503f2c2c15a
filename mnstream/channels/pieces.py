"""Pieces of a radio path that combine in any order: echoes, fading, a voice filter, an amplifier and impulses.

Each takes complex samples in `push`, in pieces of any size, and keeps the mean power unless it says otherwise.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from mnstream.dsp.audio import VOICE_BAND
from mnstream.dsp.resampler import HALF_TAPS, Interpolator
from mnstream.errors import InputError

_SINES = 64  # In a fading gain.
_MOST_DELAY_SYMBOLS, _FASTEST_DOPPLER = 1000, 0.1
# The two-path channels of ITU-R F.1487: the delay in seconds and the Doppler spread in Hz, which is twice σ.
HF_CHANNELS = {"good": (0.5e-3, 0.1), "moderate": (1e-3, 0.5), "poor": (2e-3, 1.0)}


class Piece(Protocol):
    """One thing that a path does to a signal."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The output so far."""


class Path(NamedTuple):
    """One way from the sender to the receiver. Times are in symbols."""

    delay: float = 0.0
    power_db: float = 0.0
    phase_deg: float | None = None  # Of its steady part; by default random.
    # The largest Doppler shift with "jakes", and its standard deviation with "gaussian". 0 is a steady path.
    doppler: float = 0.0
    spectrum: Literal["jakes", "gaussian"] = "jakes"
    rician_k: float = 0.0  # The power of a fading path's steady part over that of the rest.


class FadingGain:
    """A complex gain of mean power 1, as a sum of sines with frequencies from the Doppler spectrum."""

    def __init__(self, path: Path, rng: np.random.Generator) -> None:
        from scipy.special import ndtri

        quantiles = (np.arange(_SINES) + rng.random(_SINES)) / _SINES
        shifts = np.cos(np.pi * quantiles) if path.spectrum == "jakes" else ndtri(quantiles)
        self._frequencies, self._phases = path.doppler * shifts, rng.random(_SINES)
        phase = rng.uniform(0, 360) if path.phase_deg is None else path.phase_deg
        self._scattered = 1 / (1 + path.rician_k) if path.doppler else 0.0
        self._steady = math.sqrt(1 - self._scattered) * np.exp(1j * math.radians(phase))
        self._grid = 0.004 / (path.doppler or 1e-9)  # Symbols over which the gain is as good as a straight line.

    def at(self, times: np.ndarray) -> np.ndarray:
        """The gain at rising times, in symbols."""
        if not (self._scattered and len(times)):
            return np.full(len(times), self._steady, np.complex64)
        knots = np.arange(times[0] // self._grid, times[-1] // self._grid + 2) * self._grid
        sums = np.exp(2j * np.pi * (np.outer(knots, self._frequencies) + self._phases)).sum(axis=1)
        return np.asarray(
            self._steady + np.interp(times, knots, sums) * math.sqrt(self._scattered / _SINES), np.complex64
        )


class Multipath:
    """Paths whose mean powers add up to 1."""

    def __init__(self, paths: Sequence[Path], sps: float, rng: np.random.Generator) -> None:
        for path in paths:
            if not (
                0 <= path.delay <= _MOST_DELAY_SYMBOLS
                and 0 <= path.doppler <= _FASTEST_DOPPLER
                and path.rician_k >= 0
                and abs(path.power_db) < 200
            ):
                raise InputError(
                    f"a path has a delay of 0 to {_MOST_DELAY_SYMBOLS} symbols, a Doppler of 0 to {_FASTEST_DOPPLER}"
                    " cycles per symbol, a level within 200 dB and a K factor of at least 0"
                )
        powers = 10 ** (np.array([path.power_db for path in paths]) / 10)
        self._amplitudes, self._sps, self._made = np.sqrt(powers / powers.sum()).astype(np.float32), sps, 0
        self._lines = [Interpolator(1.0, path.delay * sps + HALF_TAPS + 1) for path in paths]
        self._gains, self._held = [FadingGain(path, rng) for path in paths], [np.zeros(0, np.complex64) for _ in paths]

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many samples, 13 later."""
        times, self._made = (self._made + np.arange(len(samples))) / self._sps, self._made + len(samples)
        total = np.zeros(len(samples), np.complex64)
        for at, line in enumerate(self._lines):
            delayed, self._held[at] = np.split(np.concatenate([self._held[at], line.push(samples)]), [len(samples)])
            total += self._amplitudes[at] * self._gains[at].at(times) * delayed
        return total


def hf_paths(name: str, symbol_rate: float) -> list[Path]:
    """Two equal paths that fade on their own."""
    delay_s, spread_hz = HF_CHANNELS[name]
    return [
        Path(delay, doppler=spread_hz / 2 / symbol_rate, spectrum="gaussian") for delay in (0, delay_s * symbol_rate)
    ]


class VoiceFilter:
    """A transceiver's filter from 300 to 2700 Hz, for a signal whose centre lies at 1500 Hz.

    It is a Butterworth filter of 8 poles about that centre, with the ripple in group delay that such a filter has.
    """

    def __init__(self, sample_rate: float) -> None:
        from scipy import signal

        half_width = (VOICE_BAND[1] - VOICE_BAND[0]) / 2
        if not sample_rate > 2.1 * half_width:
            raise InputError(f"a voice filter needs more than {2.1 * half_width:g} samples a second; raise sps")
        self._sections = signal.butter(8, half_width, fs=sample_rate, output="sos")
        self._state, self._filter = np.zeros((len(self._sections), 2), complex), signal.sosfilt

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many samples. What lies outside the band is lost."""
        if len(samples):
            samples, self._state = self._filter(self._sections, samples, zi=self._state)
        return samples.astype(np.complex64)


class Amplifier:
    """Rapp's model of a solid-state amplifier with smoothness 3, which saturates `backoff_db` above `power`."""

    def __init__(self, backoff_db: float, power: float) -> None:
        self._saturation = np.float32(power * 10 ** (backoff_db / 10))

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many samples, with their peaks flattened."""
        return np.asarray(samples * (1 + (np.abs(samples) ** 2 / self._saturation) ** 3) ** np.float32(-1 / 6))


class Impulses:
    """Gaussian impulses of one sample at random times: `rate` per sample, each of mean power `power`."""

    def __init__(self, rate: float, power: float, rng: np.random.Generator) -> None:
        if not 0 <= rate <= 1:
            raise InputError("the rate of impulses is from 0 to one per sample")
        self._rate, self._sigma, (self._times, self._values) = rate, math.sqrt(power / 2), rng.spawn(2)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many samples, with the impulses added."""
        hit, spoilt = np.flatnonzero(self._times.random(len(samples)) < self._rate), samples.copy()
        spoilt[hit] += self._sigma * self._values.standard_normal(2 * len(hit)).view(complex)
        return spoilt
