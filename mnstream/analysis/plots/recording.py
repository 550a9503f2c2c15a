"""What a recording holds: its spectrum, and its frames' constellation, frequency and Es/N0."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from mnstream.analysis.plots.figures import COLOURS, ESN0_LABEL

_BINS, _MOST_SYMBOLS, _MOST_FRAMES = 1024, 8000, 4000


@dataclass
class Survey:
    """Collects what the figure needs, in flat memory."""

    sps: float
    sample_rate: float | None
    samples: int = 0
    power: np.ndarray = field(default_factory=lambda: np.zeros(_BINS))
    symbols: np.ndarray = field(default_factory=lambda: np.zeros(0, np.complex64))
    frames: list[tuple[float, float, float, bool]] = field(default_factory=list)  # Position, frequency, Es/N0, ok.
    frames_seen: int = 0
    _stride: int = 1

    def add_samples(self, samples: np.ndarray) -> np.ndarray:
        """Returns them, for the next in line."""
        rows = np.nan_to_num(samples[: len(samples) - len(samples) % _BINS], posinf=0, neginf=0).reshape(-1, _BINS)
        self.power += (np.abs(np.fft.fft(rows * np.hanning(_BINS))) ** 2).sum(axis=0)
        self.samples += len(samples)
        return samples

    def add_frame(self, data_symbols: np.ndarray, position: float, frequency: float, esn0_db: float, ok: bool) -> None:
        """A long recording keeps every second frame, then every fourth, and so on."""
        if len(self.symbols) < _MOST_SYMBOLS and (ok or self.frames_seen > 3):
            self.symbols = np.append(self.symbols, data_symbols)[:_MOST_SYMBOLS]
        if self.frames_seen % self._stride == 0:
            self.frames.append((position, frequency, esn0_db, ok))
        self.frames_seen += 1
        if len(self.frames) > _MOST_FRAMES:
            self.frames, self._stride = self.frames[::2], 2 * self._stride


def plot_survey(survey: Survey, title: str, verdict: str) -> Figure:
    """`verdict` stands where there are no frames to draw."""
    figure = Figure(figsize=(9.5, 6.4), layout="constrained")
    (spectrum, constellation), (frequency, esn0) = figure.subplots(2, 2)
    figure.suptitle(title, parse_math=False)
    hertz = survey.sample_rate and survey.sample_rate / survey.sps
    unit, scale = ("kHz", hertz / 1e3) if hertz else ("cycles per symbol", 1.0)
    levels = 10 * np.log10(np.fft.fftshift(survey.power) / max(survey.power.max(), 1e-300) + 1e-12)
    spectrum.plot(np.fft.fftshift(np.fft.fftfreq(_BINS)) * survey.sps * scale, levels, color=COLOURS[0], linewidth=0.8)
    spectrum.set(title="Spectrum", xlabel=f"frequency ({unit})", ylabel="power (dB)")
    constellation.plot(survey.symbols.real, survey.symbols.imag, ".", color=COLOURS[0], markersize=1.5, alpha=0.4)
    constellation.set(title="Data symbols", xlabel="I", ylabel="Q", xlim=(-3, 3), ylim=(-3, 3), aspect="equal")

    positions, frequencies, levels_db, ok = np.array(survey.frames, float).reshape(-1, 4).T
    per_unit, time_label = (
        (survey.sample_rate, "time (s)") if survey.sample_rate else (1e3 * survey.sps, "time (1000 symbols)")
    )
    for axes, values, label in ((frequency, frequencies * scale, f"offset ({unit})"), (esn0, levels_db, ESN0_LABEL)):
        for chosen, style, colour, name in (
            (ok == 1, ".", COLOURS[0], "decoded"),
            (ok == 0, "x", COLOURS[1], "failed"),
        ):
            axes.plot(positions[chosen] / per_unit, values[chosen], style, color=colour, markersize=4, label=name)
        axes.set(xlabel=time_label, ylabel=label, xlim=(0, max(survey.samples, 1) / per_unit))
    frequency.set_title("Frequency")
    esn0.set_title("Signal to noise")
    esn0.legend(fontsize=8.5)
    for axes in (spectrum, constellation, frequency, esn0):
        axes.grid(color="0.9", linewidth=0.6)
    if not ok.any():
        figure.supxlabel(f"Nothing decodes: {verdict}", parse_math=False, color=COLOURS[1], fontsize=10, wrap=True)
    return figure
