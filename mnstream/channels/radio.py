"""A simulated radio channel, with the faults of cheap oscillators and tuners, and any of the `pieces`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mnstream.channels.pieces import HF_CHANNELS, Amplifier, Impulses, Multipath, Path, Piece, VoiceFilter, hf_paths
from mnstream.dsp.audio import AUDIO_SYMBOL_RATE
from mnstream.dsp.resampler import HALF_TAPS, Interpolator
from mnstream.errors import InputError, check_choice
from mnstream.modulation.bpsk import noise_variance

_RINGING_SYMBOLS = 40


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
    echoes: str = ""  # As "DELAY:DB" or "DELAY:DB:DEGREES", with commas between. Delays are in symbols.
    fading: float = 0.0  # The largest Doppler shift of each path's fading.
    rician_k: float = 0.0  # Of the first path.
    hf: str = ""  # One of HF_CHANNELS, in place of the three above.
    voice_filter: bool = False  # At each end.
    symbol_rate: float = AUDIO_SYMBOL_RATE  # In baud, for the two above.
    backoff_db: float | None = None  # From the amplifier's saturation.
    impulse_rate: float = 0.0  # Per symbol.
    impulse_db: float = 40.0

    def paths(self) -> list[Path]:
        """None if there is only one, and it is steady."""
        if self.hf:
            check_choice("HF channel", self.hf, HF_CHANNELS)
            return hf_paths(self.hf, self.symbol_rate)
        try:
            numbers = [
                [float(part) for part in echo.replace("\u2212", "-").split(":")]
                for echo in self.echoes.split(",")
                if echo.strip()
            ]
            echoes = [Path(delay, level, next(iter(phase), None), self.fading) for delay, level, *phase in numbers]
        except ValueError:
            raise InputError(
                f'echoes is "{self.echoes[:40]}"; write DELAY:DB with commas between, such as 3:-6,7.5:-15'
            ) from None
        return (
            [Path(phase_deg=0, doppler=self.fading, rician_k=self.rician_k), *echoes] if echoes or self.fading else []
        )


_QUIET = Impairments(frequency=0.03, clock_ppm=40)
_VOICE = Impairments(frequency=40 / AUDIO_SYMBOL_RATE, clock_ppm=40, voice_filter=True)
PRESETS = {
    "ideal": Impairments(),
    "quiet": _QUIET,
    "rough": replace(_QUIET, doppler=0.2, doppler_rate=1e-6, clock_ppm=100, phase_walk_deg=1, dc_db=10, tone_db=0),
    "echo": replace(_QUIET, echoes="3:-3"),
    "ripple": replace(_QUIET, echoes="1.3:-15,4.6:-20"),
    "rayleigh": replace(_QUIET, fading=1e-3),
    "rician": replace(_QUIET, fading=1e-3, rician_k=4),
    "impulses": replace(_QUIET, impulse_rate=2e-3),
    "amplifier": replace(_QUIET, backoff_db=5),
    "voice": _VOICE,
    **{f"hf_{name}": replace(_VOICE, hf=name) for name in HF_CHANNELS},
}


class RadioPath:
    """The seed fixes the noise, and the gain, phase, delay, start, Doppler's phase and the tone's frequency."""

    def __init__(self, impairments: Impairments, sps: float, signal_power: float, seed: int) -> None:
        if abs(impairments.clock_ppm) > 1e4 or impairments.phase_walk_deg < 0 or not signal_power > 0:
            raise InputError("the clock may be 10,000 ppm off at most; the phase walk and the power cannot be negative")
        self.impairments, self._sps, self._power = impairments, sps, signal_power
        rng, self._noise, self._walk = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
        self._gain, self._phase = 10 ** rng.uniform(-1, 1), rng.uniform(0, 2 * np.pi)
        self.delay = rng.uniform(200, 3000) * sps  # Samples of noise before the signal.
        self.ratio = 1 / (1 + impairments.clock_ppm * 1e-6)  # Samples that come out for each that goes in.
        self._swing, self._tone = rng.uniform(0, 2 * np.pi), rng.choice([-1, 1]) * rng.uniform(0.05, 0.45)
        self._clock = Interpolator(1 + impairments.clock_ppm * 1e-6, self.delay)
        self._before, self._after = self._pieces(np.random.default_rng([seed, 1]))

    def _pieces(self, rng: np.random.Generator) -> tuple[list[Piece], list[Piece]]:
        """Those of the sender and the way, and those of the receiver."""
        faults, sps = self.impairments, self._sps
        before: list[Piece] = [VoiceFilter(faults.symbol_rate * sps)] if faults.voice_filter else []
        after: list[Piece] = [VoiceFilter(faults.symbol_rate * sps)] if faults.voice_filter else []
        if faults.backoff_db is not None:
            before.append(Amplifier(faults.backoff_db, self._power))
        if paths := faults.paths():
            before.append(Multipath(paths, sps, rng))
        if faults.impulse_rate:
            after.insert(0, Impulses(faults.impulse_rate / sps, self._power * 10 ** (faults.impulse_db / 10), rng))
        return before, after

    def push(self, samples: np.ndarray, esn0_db: float) -> np.ndarray:
        """The received samples so far."""
        samples, faults, first = samples.ravel(), self.impairments, self._clock.made
        for piece in self._before:
            samples = piece.push(samples)
        received = self._clock.push(samples)
        numbers = np.arange(first, first + len(received), dtype=float)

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
        for piece in self._after:
            received = piece.push(received)
        if faults.dc_db is not None:
            received += np.complex64(math.sqrt(self._power * 10 ** (faults.dc_db / 10)) * np.exp(1j * self._swing))
        if faults.tone_db is not None:
            received += _phasors(2 * np.pi * self._tone * symbols) * np.float32(
                math.sqrt(self._power * 10 ** (faults.tone_db / 10))
            )
        return received * np.float32(self._gain)

    def flush(self, esn0_db: float) -> np.ndarray:
        """The end of the signal, which the resampler still holds."""
        return self.push(
            np.zeros(2 * HALF_TAPS + 2 + (round(_RINGING_SYMBOLS * self._sps) if self._before else 0), np.complex64),
            esn0_db,
        )


def _phasors(phase: np.ndarray) -> np.ndarray:
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    return np.column_stack([np.cos(wrapped), np.sin(wrapped)]).view(np.complex64)[:, 0]
