"""Feedback loops for a stream that has no pilots: gain, symbol timing and carrier phase.

The last two are of second order, as in Rice, "Digital Communications: A Discrete-Time Approach", appendix C. Their
bandwidth is the noise bandwidth times the symbol period. They expect symbols of about unit power. A sample that is
NaN or infinite leaves a loop as it is. On noise their frequency would wander out of reach of the next signal, so it
leaks back, slowly enough to let them pull in.
"""

import math
from typing import NamedTuple

import numpy as np

from mnstream.dsp.correlation import phasor
from mnstream.dsp.history import History
from mnstream.dsp.resampler import interpolate
from mnstream.errors import InputError
from mnstream.support.compiled import exact_inline, inline, kernel, summing_kernel

_DAMPING = 0.5**0.5
_GARDNER_SLOPE = 1.05  # Of the detector's mean output for each symbol of timing error, at a roll-off of 0.35.
_MOST_CLOCK_ERROR = 0.02
_LEAK = 0.5  # Times the integral gain, each symbol.
_LOCK_MEMORY, _LEAST_LOCK = 2000, 0.06  # For the mean of cos 4θ, which on noise has a spread of 0.011.
_USUAL_CLOCK_ERROR = 3e-4
_SURE_LINE, _LIKELY_LINE = 16.0, 6.0  # Log-odds of the symbol rate's line.
_LONGEST_LOOK = 16  # Times the first, which is one over the bandwidth.
F = np.float32


class LoopGains(NamedTuple):
    """What an error adds to the loop's phase, and to its frequency."""

    proportional: float
    integral: float

    @classmethod
    def of(cls, bandwidth: float, detector_slope: float) -> "LoopGains":
        """For a noise bandwidth in cycles per symbol."""
        if not 0 < bandwidth <= 0.1:
            raise InputError(f"bandwidth is {bandwidth:g}; give a share of the symbol rate, above 0 and up to 0.1")
        theta = bandwidth / (_DAMPING + 1 / (4 * _DAMPING))
        scale = 4 / ((1 + 2 * _DAMPING * theta + theta**2) * detector_slope)
        return cls(scale * _DAMPING * theta, scale * theta**2)


class GainLoop:
    """Scales each sample by the mean power so far, in which a sample fades by 1/e over `memory` samples."""

    def __init__(self, power: float, memory: float, most_gain: float) -> None:
        self._settings = math.exp(-1 / memory), float(power), float(most_gain)
        self._energy = 0.0
        self._weight = 0.0

    @property
    def input_power(self) -> float:
        """The level as it stands."""
        return self._energy / (self._weight or 1)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many float32 or complex64 samples, scaled."""
        scaled = np.empty(samples.shape, samples.dtype)
        self._energy, self._weight = _level(
            samples.ravel(), *self._settings, self._energy, self._weight, scaled.ravel()
        )
        return scaled


@kernel
def _level(
    samples: np.ndarray, decay: float, power: float, most_gain: float, energy: float, weight: float, scaled: np.ndarray
) -> tuple[float, float]:
    """Only the middle loop goes sample by sample; the other two vectorise."""
    energies, weights = np.empty(512), np.empty(512)
    for first in range(0, len(samples), len(energies)):
        taken, target = samples[first : first + len(energies)], scaled[first:]
        for at in range(len(taken)):
            energies[at] = np.float64(taken[at].real) ** 2 + np.float64(taken[at].imag) ** 2
        for at in range(len(taken)):
            if energies[at] < np.inf:
                energy, weight = decay * energy + energies[at], decay * weight + 1
            energies[at], weights[at] = energy, weight
        for at in range(len(taken)):
            target[at] = taken[at] * F(min(np.sqrt(power * weights[at] / max(energies[at], 1e-300)), most_gain))
    return energy, weight


class TimingLoop:
    """Takes one sample a symbol from a matched filter's output, by Gardner's detector and cubic interpolation.

    A narrow loop would take long to pull in. So the first samples are held back until their power shows the symbol
    rate's line (Oerder and Meyr, 1988), and the loop starts from its frequency and phase.
    """

    def __init__(self, sps: float, bandwidth: float) -> None:
        self._sps = sps
        self._gains = LoopGains.of(bandwidth, _GARDNER_SLOPE)
        self._history = History()
        self._time = sps / 2 + 1  # Of the next symbol, in samples.
        self._previous = 0j
        self._next_look: int | None = round(min(max(1 / bandwidth, 256), 1 << 14))  # In symbols.
        self._last_look = _LONGEST_LOOK * self._next_look
        self._first_clock_error = 0.0
        self.clock_error = 0.0  # The share by which a symbol is longer than `sps` samples.

    def push(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The symbols that these samples complete, and their places in the stream of samples."""
        self._history.append(samples.ravel())
        while self._next_look and self._history.end >= self._next_look * self._sps:
            self._look(self._next_look, self._next_look >= self._last_look)
        return self._follow() if self._next_look is None else (np.zeros(0, np.complex64), np.zeros(0))

    def flush(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of a stream that ends while it is held back."""
        if self._next_look and self._history.end > 64 * self._sps:
            self._look(int(self._history.end / self._sps), is_last=True)
        return self._follow()

    def _look(self, symbols: int, is_last: bool) -> None:
        held = np.nan_to_num(self._history.samples[: int(symbols * self._sps)], posinf=0, neginf=0)
        power = np.abs(interpolate(held, np.arange(4 * symbols) * (self._sps / 4))).astype(float) ** 2
        line = np.fft.fft(power.reshape(-1, 4) @ (-1j) ** np.arange(4), 8 * symbols)
        errors = np.fft.fftfreq(len(line))
        odds = np.abs(line) ** 2 / (np.median(np.abs(line[np.abs(errors) < 0.1]) ** 2) / math.log(2) + 1e-300)
        odds = np.where(np.abs(errors) <= _MOST_CLOCK_ERROR, odds - np.log1p((errors / _USUAL_CLOCK_ERROR) ** 2), 0)
        best = int(odds.argmax())
        self._next_look = None if is_last or odds[best] > _SURE_LINE else 2 * symbols
        if self._next_look is None and odds[best] > _LIKELY_LINE:
            self.clock_error = self._first_clock_error = float(1 / (1 + errors[best]) - 1)
            period, peak = self._sps * (1 + self.clock_error), -np.angle(line[best]) / math.tau
            self._time += float(peak * period - self._time) % period

    def _follow(self) -> tuple[np.ndarray, np.ndarray]:
        history = self._history
        room = max(int((history.end - self._time) / self._sps * 2), 0) + 2
        symbols = np.empty(room, np.complex64)
        times = np.empty(room)
        state = (self._time, self.clock_error, self._previous)
        count, *state_after = _gardner(
            history.samples, history.start, self._sps, *self._gains, self._first_clock_error, *state, symbols, times
        )
        self._time, self.clock_error, self._previous = state_after
        history.forget_before(self._time - self._sps - 2)
        return symbols[:count], times[:count]


@inline
def _cubic(samples: np.ndarray, first: int, time: float) -> complex:
    """Lagrange's interpolation through the four samples round a time."""
    whole = math.floor(time)
    mu = time - whole
    at = whole - first
    outer = mu * (mu - 1) / 6 * ((mu + 1) * samples[at + 2] - (mu - 2) * samples[at - 1])
    return complex(outer + (mu + 1) * (mu - 2) / 2 * ((mu - 1) * samples[at] - mu * samples[at + 1]))


@exact_inline
def _limited(error: float) -> float:
    return min(max(error, -2.0), 2.0) if abs(error) < np.inf else 0.0


@kernel
def _gardner(
    samples: np.ndarray,
    first: int,
    sps: float,
    proportional: float,
    integral: float,
    resting: float,
    time: float,
    clock_error: float,
    previous: complex,
    symbols: np.ndarray,
    times: np.ndarray,
) -> tuple[int, float, float, complex]:
    count = 0
    while time + 3 <= first + len(samples) and count < len(symbols):
        symbol = _cubic(samples, first, time)
        between = _cubic(samples, first, time - sps / 2)
        earliness = _limited(((previous - symbol) * between.conjugate()).real)
        symbols[count] = symbol
        times[count] = time
        count += 1
        previous = symbol
        clock_error = min(
            max(clock_error + integral * (earliness - _LEAK * (clock_error - resting)), -_MOST_CLOCK_ERROR),
            _MOST_CLOCK_ERROR,
        )
        time += sps * (1 + clock_error + min(max(proportional * earliness, -0.4), 0.4))
    return count, time, clock_error, previous


class PhaseLoop:
    """A Costas loop for BPSK on the real axis (`order` 2), or for QPSK on the diagonals (4)."""

    def __init__(self, order: int, bandwidth: float) -> None:
        self._is_qpsk = order == 4
        self._gains = LoopGains.of(bandwidth, 1.0)
        self._phase = 0.0
        self._step = 0.0  # Radians per symbol.
        self._lock = self._ahead = 0.0

    @property
    def frequency(self) -> float:
        """The carrier's, in cycles per symbol."""
        return self._step / (2 * math.pi)

    def push(self, symbols: np.ndarray) -> np.ndarray:
        """As many symbols, turned back. Their phase is right but for a multiple of 2π/`order`."""
        turned = symbols.astype(np.complex64).ravel()
        state = (self._phase, self._step, self._lock, self._ahead)
        self._phase, self._step, self._lock, self._ahead = _costas(turned, self._is_qpsk, *self._gains, *state)
        return turned.reshape(symbols.shape)


@summing_kernel
def _costas(
    symbols: np.ndarray,
    is_qpsk: bool,
    proportional: float,
    integral: float,
    phase: float,
    step: float,
    lock: float,
    ahead: float,
) -> tuple[float, float, float, float]:
    """The phase is in cycles. A symbol is turned by what was known one symbol before, so that two are under way."""
    for at in range(len(symbols)):
        symbol = symbols[at] = symbols[at] * np.conj(phasor(ahead))
        phase -= np.rint(phase)
        ahead = phase + step * (1 / math.tau)
        error = math.copysign(F(1), symbol.real) * symbol.imag
        if is_qpsk:
            error = (error - math.copysign(F(1), symbol.imag) * symbol.real) * F(0.5**0.5)
        error = _limited(error)
        step = min(max(step + integral * (error - _LEAK * step * (lock < _LEAST_LOCK)), -1.0), 1.0)
        phase += (step + proportional * error) * (1 / math.tau)
        square = symbol * symbol
        alignment = (square.real**2 - square.imag**2) / (square.real**2 + square.imag**2)
        if abs(alignment) <= 1:
            lock += ((-alignment if is_qpsk else alignment) - lock) * (1 / _LOCK_MEMORY)
    return phase, step, lock, ahead
