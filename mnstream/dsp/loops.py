"""Feedback loops for a stream that has no pilots: gain, symbol timing and carrier phase.

The last two are of second order, as in Rice, "Digital Communications: A Discrete-Time Approach", appendix C. Their
bandwidth is the noise bandwidth times the symbol period. They expect symbols of about unit power. A sample that is
NaN or infinite leaves a loop as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from mnstream.dsp.history import History
from mnstream.errors import InputError
from mnstream.support.compiled import inline, kernel

_DAMPING = 0.5**0.5
_GARDNER_SLOPE = 1.05  # Of the detector's mean output for each symbol of timing error, at a roll-off of 0.35.
_MOST_CLOCK_ERROR = 0.02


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

    def __init__(self, power: float, memory: float) -> None:
        self._power = power
        self._decay = math.exp(-1 / memory)
        self._energy = 0.0
        self._weight = 0.0

    @property
    def input_power(self) -> float:
        """The level as it stands."""
        return self._energy / (self._weight or 1)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """As many samples, scaled."""
        powers = np.abs(samples).astype(float).ravel() ** 2
        self._energy, self._weight = _smooth(powers, self._decay, self._energy, self._weight)
        gains = np.sqrt(self._power / np.maximum(powers, 1e-60)).astype(np.float32)
        return np.asarray(samples * gains.reshape(samples.shape))


@kernel
def _smooth(powers: np.ndarray, decay: float, energy: float, weight: float) -> tuple[float, float]:
    for at in range(len(powers)):
        if powers[at] < np.inf:
            energy = decay * energy + powers[at]
            weight = decay * weight + 1
        powers[at] = energy / max(weight, 1.0)
    return energy, weight


class TimingLoop:
    """Takes one sample a symbol from a matched filter's output, by Gardner's detector and cubic interpolation."""

    def __init__(self, sps: float, bandwidth: float) -> None:
        self._sps = sps
        self._gains = LoopGains.of(bandwidth, _GARDNER_SLOPE)
        self._history = History()
        self._time = sps / 2 + 1  # Of the next symbol, in samples.
        self._previous = 0j
        self.clock_error = 0.0  # The share by which a symbol is longer than `sps` samples.

    def push(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The symbols that these samples complete, and their places in the stream of samples."""
        history = self._history
        history.append(samples.ravel())
        room = max(int((history.end - self._time) / self._sps * 2), 0) + 2
        symbols = np.empty(room, np.complex64)
        times = np.empty(room)
        state = (self._time, self.clock_error, self._previous)
        count, *state_after = _gardner(history.samples, history.start, self._sps, *self._gains, *state, symbols, times)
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


@inline
def _limited(error: float) -> float:
    return min(max(error, -2.0), 2.0) if abs(error) < np.inf else 0.0


@kernel
def _gardner(
    samples: np.ndarray,
    first: int,
    sps: float,
    proportional: float,
    integral: float,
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
        clock_error = min(max(clock_error + integral * earliness, -_MOST_CLOCK_ERROR), _MOST_CLOCK_ERROR)
        time += sps * (1 + clock_error + min(max(proportional * earliness, -0.4), 0.4))
    return count, time, clock_error, previous


class PhaseLoop:
    """A Costas loop for BPSK on the real axis (`order` 2), or for QPSK on the diagonals (4)."""

    def __init__(self, order: int, bandwidth: float) -> None:
        self._is_qpsk = order == 4
        self._gains = LoopGains.of(bandwidth, 1.0)
        self._phase = 0.0
        self._step = 0.0  # Radians per symbol.

    @property
    def frequency(self) -> float:
        """The carrier's, in cycles per symbol."""
        return self._step / (2 * math.pi)

    def push(self, symbols: np.ndarray) -> np.ndarray:
        """As many symbols, turned back. Their phase is right but for a multiple of 2π/`order`."""
        turned = symbols.astype(np.complex64).ravel()
        self._phase, self._step = _costas(turned, self._is_qpsk, *self._gains, self._phase, self._step)
        return turned.reshape(symbols.shape)


@kernel
def _costas(
    symbols: np.ndarray, is_qpsk: bool, proportional: float, integral: float, phase: float, step: float
) -> tuple[float, float]:
    for at in range(len(symbols)):
        symbol = symbols[at] * complex(math.cos(phase), -math.sin(phase))
        symbols[at] = symbol
        error = math.copysign(1.0, symbol.real) * symbol.imag
        if is_qpsk:
            error = (error - math.copysign(1.0, symbol.imag) * symbol.real) * 0.5**0.5
        error = _limited(error)
        step = min(max(step + integral * error, -1.0), 1.0)
        phase = (phase + step + proportional * error) % (2 * math.pi)
    return phase, step
