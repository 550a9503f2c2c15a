"""A simulated radio channel, with the faults of cheap oscillators and tuners."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mnstream.dsp.history import History
from mnstream.errors import InputError
from mnstream.modulation.bpsk import noise_variance
from mnstream.support.compiled import pointer, summing_kernel

_HALF_TAPS, _PHASES = 12, 512


@dataclass(frozen=True)
class Impairments:
    """Frequencies are in cycles per symbol, and levels in dB above the signal."""

    frequency: float = 0.0
    doppler: float = 0.0  # The frequency swings by this much either way, along a sine,
    doppler_rate: float = 0.0  # at up to this many cycles per symbol squared.
    clock_ppm: float = 0.0
    phase_walk_deg: float = 0.0  # Its standard deviation after one symbol.
    dc_db: float | None = None
    tone_db: float | None = None


_QUIET = Impairments(frequency=0.03, clock_ppm=40)
PRESETS = {
    "ideal": Impairments(),
    "quiet": _QUIET,
    "rough": replace(_QUIET, doppler=0.2, doppler_rate=1e-6, clock_ppm=100, phase_walk_deg=1, dc_db=10, tone_db=0),
}


class RadioPath:
    """The seed fixes the noise, and the gain, phase, delay, start, Doppler's phase and the tone's frequency."""

    def __init__(self, impairments: Impairments, sps: float, signal_power: float, seed: int) -> None:
        if abs(impairments.clock_ppm) > 1e4 or impairments.phase_walk_deg < 0 or not signal_power > 0:
            raise InputError("the clock may be 10,000 ppm off at most; the phase walk and the power cannot be negative")
        self.impairments, self._sps, self._power = impairments, sps, signal_power
        rng, self._noise, self._walk = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
        self._gain, self._phase = 10 ** rng.uniform(-1, 1), rng.uniform(0, 2 * np.pi)
        self._delay = rng.uniform(200, 3000) * sps  # Samples of noise before the signal.
        self._swing, self._tone = rng.uniform(0, 2 * np.pi), rng.choice([-1, 1]) * rng.uniform(0.05, 0.45)
        offsets = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
        window = np.i0(6 * np.sqrt(1 - (offsets / _HALF_TAPS) ** 2)) / np.i0(6)
        self._bank, self._input, self._made = (np.sinc(offsets) * window).astype(np.float32), History(), 0

    def push(self, samples: np.ndarray, esn0_db: float) -> np.ndarray:
        """The received samples so far."""
        self._input.append(samples.ravel())
        faults, step = self.impairments, 1 + self.impairments.clock_ppm * 1e-6
        stop = max(math.ceil((self._input.end - _HALF_TAPS - 1 + self._delay) / step), self._made)
        numbers, self._made = np.arange(self._made, stop, dtype=float), stop
        received = np.empty(len(numbers), np.complex64)
        _interpolate(self._input.samples, self._bank, numbers * step - self._delay - self._input.start, received)
        self._input.forget_before(stop * step - self._delay - _HALF_TAPS - 1)

        symbols = numbers / self._sps
        phase = 2 * np.pi * faults.frequency * symbols + self._phase
        if faults.doppler and faults.doppler_rate:
            pace = faults.doppler_rate / faults.doppler
            phase -= 2 * np.pi * faults.doppler / pace * np.cos(pace * symbols + self._swing)
        if faults.phase_walk_deg and len(numbers):
            walk = (
                np.cumsum(self._walk.standard_normal(len(numbers)))
                * math.radians(faults.phase_walk_deg)
                / self._sps**0.5
            )
            phase, self._phase = phase + walk, self._phase + walk[-1]
        received *= _phasors(phase)
        sigma = math.sqrt(self._power * self._sps * noise_variance(esn0_db))
        received += self._noise.standard_normal(2 * len(numbers), np.float32).view(np.complex64) * np.float32(sigma)
        if faults.dc_db is not None:
            received += np.complex64(math.sqrt(self._power * 10 ** (faults.dc_db / 10)) * np.exp(1j * self._swing))
        if faults.tone_db is not None:
            received += _phasors(2 * np.pi * self._tone * symbols) * np.float32(
                math.sqrt(self._power * 10 ** (faults.tone_db / 10))
            )
        return received * np.float32(self._gain)

    def flush(self, esn0_db: float) -> np.ndarray:
        """The end of the signal, which the resampler still holds."""
        return self.push(np.zeros(2 * _HALF_TAPS + 2, np.complex64), esn0_db)


def _phasors(phase: np.ndarray) -> np.ndarray:
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    return np.column_stack([np.cos(wrapped), np.sin(wrapped)]).view(np.complex64)[:, 0]


@summing_kernel
def _interpolate(samples: np.ndarray, bank: np.ndarray, times: np.ndarray, received: np.ndarray) -> None:
    values, taps = pointer(samples), pointer(bank)
    for at in range(len(times)):
        whole = math.floor(times[at])
        row, first = int((times[at] - whole) * _PHASES + 0.5) * 2 * _HALF_TAPS, whole + 1 - _HALF_TAPS
        real = imag = np.float32(0)
        for tap in range(max(-first, 0), min(2 * _HALF_TAPS, len(samples) - first)):
            real += taps[row + tap] * values[first + tap].real
            imag += taps[row + tap] * values[first + tap].imag
        received[at] = complex(real, imag)
