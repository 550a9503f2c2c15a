"""Following a locked signal from frame to frame: its weight, gain, noise, phase and frequency.

Gain and noise are running means over the 144 known symbols. On complex samples a Kalman filter follows
phase and frequency, from the known symbols and from the squares of all symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from mnstream.coding.rates import binary_entropy
from mnstream.link.frames.acquisition import Estimate
from mnstream.link.frames.framing import HEADER_SYMBOLS, MARKER_SYMBOLS, SYNC, SYNC_SYMBOLS, FrameFormat
from mnstream.support.compiled import kernel, summing_kernel

_MEMORY_FRAMES, _MEMORY_AFTER_STEP = 24, 4
_POWER_STEP = 1.25  # A frame's power varies by 4%, so a larger change from the running mean is a step in gain.
# The best of many headers fits anything somewhat, so a new one has to fit better; above all after a misfit.
_NEW_WEIGHT_EVIDENCE, _NEW_AFTER_MISFIT = 3.0, 8.0
_LARGEST_SAMPLE = 1e3  # At unit gain. It keeps an impulse from overflowing the sums.
_LEAST_NOISE = 1e-4  # Relative to the signal, so that Es/N0 stays below 37 dB.
_PHASE_WALK, _FREQUENCY_WALK = 1e-4, 1e-6  # Variance added each frame, in radians and radians a frame.
# Log-odds for the header decision. A weight that the channel could not carry is unlikely to be sent.
_FOR_RECENT, _AGAINST_IMPOSSIBLE, _RECENT_FRAMES = 7.0, 4.0, 16


class Frame(NamedTuple):
    """A frame as the tracker delivers it."""

    samples: np.ndarray  # The code's n symbols at unit gain, descrambled.
    weight: int  # The row of its header.
    esn0_db: float
    evidence: float  # Log-odds that the sync word and a header are where they should be.
    position: int = 0  # In the stream of samples.


class Headers(NamedTuple):
    """The header of every weight, and when each was last received."""

    symbols: np.ndarray  # (header symbol, weight)
    rates: np.ndarray
    last_seen: np.ndarray

    @classmethod
    def of(cls, format: FrameFormat, rates: np.ndarray | None = None) -> "Headers":
        """`rates` has that of each header; by default the headers are weights."""
        if rates is None:
            rates = np.array([binary_entropy(weight / format.h) * format.h / format.n for weight in range(format.h)])
        return cls(
            np.ascontiguousarray(format.headers.T, np.int8), np.tile(rates, 2), np.full(2 * format.h, -_RECENT_FRAMES)
        )


class Carrier:
    """Phase in the middle of the next frame, and its advance in a frame."""

    def __init__(self, phase: float, advance: float, noise: float, frames: int, frames_ago: float) -> None:
        """From a straight line through `frames` measurements of variance `noise`, centred `frames_ago` ahead."""
        slope_variance = 12 * noise / frames**3
        self.phase, self.advance = phase - advance * frames_ago, advance
        self._spread = (
            noise / frames + slope_variance * frames_ago**2,
            -slope_variance * frames_ago,
            slope_variance,
        )

    def correct(self, error: float, noise: float) -> float:
        """Take a measured phase error with this variance."""
        phase, both, advance = self._spread
        to_phase, to_advance = phase / (phase + noise), both / (phase + noise)
        self.phase += to_phase * error
        self.advance += to_advance * error
        self._spread = phase * (1 - to_phase), both * (1 - to_phase), advance - to_advance * both
        return to_phase * error

    def step(self) -> None:
        """Predict the next frame's phase."""
        phase, both, advance = self._spread
        self.phase = (self.phase + self.advance) % (2 * math.pi)
        self._spread = phase + 2 * both + advance + _PHASE_WALK, both + advance, advance + _FREQUENCY_WALK


class Tracker:
    """Follows gain, phase and noise from frame to frame, and reads the headers."""

    def __init__(
        self, format: FrameFormat, headers: Headers, first: Estimate, frames: int, lead: int, is_complex: bool
    ) -> None:
        """`first` comes from `frames` frames, and tracking starts `lead` frames before the first of them."""
        self._format, self._headers, self._complex = format, headers, is_complex
        self.amplitude, self.power = max(first.amplitude, 1e-45), first.power
        self._variance = first.variance
        self._memory = frames * SYNC_SYMBOLS / MARKER_SYMBOLS
        self._number, self._settling = 0, False
        self._has_misfit = False
        headers.last_seen[:] = -_RECENT_FRAMES
        advance, frames_ago = first.frequency * format.length, lead + (frames - 1) / 2
        self.carrier = Carrier(first.phase, advance, 1 / sum(self._phase_precisions()), frames, frames_ago)
        self._turned = np.empty(format.length, np.complex128)

    @property
    def noise(self) -> float:
        """σ² at unit gain."""
        return max(self._variance / self.amplitude**2, _LEAST_NOISE)

    @property
    def esn0_db(self) -> float:
        """The current estimate."""
        return max(-10 * math.log10(2 * self.noise), -40.0)

    def _phase_precisions(self) -> tuple[float, float]:
        noise = self.noise
        return MARKER_SYMBOLS / noise, self._format.length / (noise + noise**2)

    def take(self, samples: np.ndarray) -> Frame:
        """One frame's samples. The estimates learn only from a frame whose marker fits."""
        carrier, amplitude, noise = self.carrier, self.amplitude, self.noise
        power, squares = _turn(samples, carrier.phase, carrier.advance, amplitude, self._turned)
        change = power * amplitude**2 / self.power
        stepped = not 1 / _POWER_STEP < change < _POWER_STEP
        # A step in mid-frame shows its full size only in the frame after.
        rescaled = (stepped or self._settling) and 0 < change < math.inf
        if rescaled:
            amplitude *= math.sqrt(change)
            power, squares = _turn(samples, carrier.phase, carrier.advance, amplitude, self._turned)
        weight, evidence, known, known_power = _read_marker(self._turned, SYNC, self._headers, noise, self._number)
        if self._number - self._headers.last_seen[weight] >= _RECENT_FRAMES:
            evidence -= _NEW_WEIGHT_EVIDENCE + _NEW_AFTER_MISFIT * self._has_misfit
        plausible, correction = evidence > 0, 0.0
        self._has_misfit = not plausible and self._number > 0
        if plausible:
            self._number, self._settling = self._number + 1, stepped
            self._headers.last_seen[weight] = self._number
            if rescaled:
                self.amplitude, self._variance, self.power = amplitude, self._variance * change, self.power * change
        if plausible and not stepped:
            if self._complex:
                from_known, from_squares = self._phase_precisions()
                error = (from_known * known.imag + from_squares * squares.imag / 2) / (from_known + from_squares)
                correction = carrier.correct(error, 1 / (from_known + from_squares))
            self._memory = min(self._memory + 1, _MEMORY_FRAMES)
            self.amplitude += amplitude * (known.real - 1) / self._memory
            self._variance += ((known_power - 2 * known.real + 1) * amplitude**2 - self._variance) / self._memory
            self.power += (power * amplitude**2 - self.power) / self._memory
        elif plausible:  # The noise may not have changed with the signal, so learn it afresh.
            self._memory = min(self._memory, _MEMORY_AFTER_STEP)
        carrier.step()
        rest = complex(math.cos(correction), -math.sin(correction)) * amplitude / self.amplitude
        return Frame(_payload(self._turned, rest, self._format.scrambler), weight, self.esn0_db, evidence)


@summing_kernel
def _turn(
    samples: np.ndarray, phase: float, advance: float, amplitude: float, turned: np.ndarray
) -> tuple[float, complex]:
    """Undo the carrier and the gain. Returns the mean power and the mean square."""
    length = len(samples)
    step = np.exp(-1j * advance / length)
    phasor = np.exp(-1j * (phase - advance * (length - 1) / (2 * length))) / amplitude
    if advance:
        for at in range(length):
            turned[at] = samples[at] * phasor
            phasor *= step
    else:  # Without a running phasor, the loop vectorises.
        for at in range(length):
            turned[at] = samples[at] * phasor
    reals = imaginaries = products = 0.0
    for at in range(length):
        reals += turned[at].real ** 2
        imaginaries += turned[at].imag ** 2
        products += turned[at].real * turned[at].imag
    return (reals + imaginaries) / length, complex(reals - imaginaries, 2 * products) / length


@kernel
def _read_marker(
    turned: np.ndarray, sync: np.ndarray, headers: Headers, noise: float, number: int
) -> tuple[int, float, complex, float]:
    """The likeliest weight; the log-odds that a marker is here; its symbols' mean, and mean in-phase power."""
    fit = np.zeros(len(headers.rates), np.float32)
    for at in range(HEADER_SYMBOLS):
        value = np.float32(min(max(turned[SYNC_SYMBOLS + at].real, -_LARGEST_SAMPLE), _LARGEST_SAMPLE))
        for weight in range(len(fit)):
            fit[weight] += value * np.float32(headers.symbols[at, weight])
    capacity = 0.5 * np.log2(1 + 1.4 / noise)  # That of Gaussian inputs 1.5 dB higher, to err on the safe side.
    best, best_score = 1, -np.inf
    for weight in range(1, len(fit)):
        score = fit[weight] / noise - _AGAINST_IMPOSSIBLE * (headers.rates[weight] > capacity)
        score += _FOR_RECENT * (number - headers.last_seen[weight] < _RECENT_FRAMES)
        if score > best_score:
            best, best_score = weight, score
    known, known_power = 0j, 0.0
    for at in range(MARKER_SYMBOLS):
        known += turned[at] * (sync[at] if at < SYNC_SYMBOLS else headers.symbols[at - SYNC_SYMBOLS, best])
        known_power += turned[at].real ** 2
    evidence = (known.real - MARKER_SYMBOLS / 2) / noise
    return best, evidence, known / MARKER_SYMBOLS, known_power / MARKER_SYMBOLS


@kernel
def _payload(turned: np.ndarray, factor: complex, scrambler: np.ndarray) -> np.ndarray:
    payload = np.empty(len(scrambler), np.float32)
    for at in range(len(payload)):
        payload[at] = (
            min(max((turned[MARKER_SYMBOLS + at] * factor).real, -_LARGEST_SAMPLE), _LARGEST_SAMPLE) * scrambler[at]
        )
    return payload
