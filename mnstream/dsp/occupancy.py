"""What a stream holds, whatever its modulation: nothing, noise, or something that stands out of the noise."""

import numpy as np

_BINS, _SEGMENTS = 512, 16
_LINE_BINS = 5  # A tone is narrower, and does not count.
_DEEPEST_FLOOR = 1e-6


class Occupancy:
    """Keeps the strongest stretch of the samples that it is shown."""

    def __init__(self) -> None:
        self.samples = 0
        self.is_silent = True
        self._power = 0.0
        self._strongest = np.zeros(0, np.complex64)

    def push(self, samples: np.ndarray) -> None:
        """Looks only at the end of a long piece."""
        self.samples += samples.size
        self.is_silent = self.is_silent and not samples.any()
        stretch = samples.ravel()[-_BINS * _SEGMENTS :]
        power = float(np.vdot(stretch, stretch).real)
        if len(stretch) >= 4 * _BINS and power > self._power:
            self._power = power
            self._strongest = stretch.copy()

    def prominence_db(self) -> float:
        """How far the strongest part of the band stands above the weakest fifth. White noise has a few dB."""
        segments = self._strongest[: len(self._strongest) // _BINS * _BINS].reshape(-1, _BINS).astype(complex)
        if not len(segments):
            return 0.0
        density = np.mean(abs(np.fft.fft(segments * np.blackman(_BINS))) ** 2, axis=0)
        spread = [np.roll(density, shift) for shift in range(-_LINE_BINS, _LINE_BINS + 1)]
        top = np.median(spread, axis=0).max()
        floor = max(np.percentile(density, 20), top * _DEEPEST_FLOOR)
        return float(10 * np.log10(top / floor)) if top > 1e-4 * density.max() else 0.0
