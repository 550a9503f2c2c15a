"""What a recording holds: its band and its signals, and its frames' constellation, frequency, Es/N0 and echoes."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mnstream.analysis.plots.figures import COLOURS, ESN0_LABEL
from mnstream.modulation.qam import Qam

_MOST_SYMBOLS, _MOST_ENTRIES, _MOST_ROWS = 12_000, 4000, 400
_LEAST_BINS, _MOST_BINS, _BINS_PER_SYMBOL_RATE = 512, 16_384, 8
_RANGE_OF_ECHOES_DB = 30


class Mark(NamedTuple):
    """A signal of ours."""

    position: float  # In samples.
    frequency: float  # Cycles per sample.
    text: str


class Band:
    """Collects a waterfall in flat memory: when it is full, neighbouring rows merge."""

    def __init__(self, sps: float, sample_rate: float | None, is_real: bool) -> None:
        self.sps, self.sample_rate, self.is_real = sps, sample_rate, is_real
        self.bins = int(np.clip(2 ** np.ceil(np.log2(_BINS_PER_SYMBOL_RATE * sps)), _LEAST_BINS, _MOST_BINS))
        self.samples, self.marks = 0, list[Mark]()
        self._sums, self._counts = np.zeros((_MOST_ROWS, self.bins)), np.zeros(_MOST_ROWS)
        self._held, self._spectra_per_row = np.zeros(0, np.complex64), 1

    def add(self, samples: np.ndarray) -> np.ndarray:
        """Returns them, for the next in line."""
        self.samples += len(samples)
        joined = np.concatenate([self._held, np.nan_to_num(samples, posinf=0, neginf=0)])
        whole, self._held = np.split(joined, [len(joined) - len(joined) % self.bins])
        powers = np.abs(np.fft.fft(whole.reshape(-1, self.bins) * np.hanning(self.bins))) ** 2
        numbers = int(self._counts.sum()) + np.arange(len(powers))
        while len(numbers) and numbers[-1] >= _MOST_ROWS * self._spectra_per_row:
            for each in (self._sums, self._counts):
                each[: _MOST_ROWS // 2], each[_MOST_ROWS // 2 :] = each[::2] + each[1::2], 0
            self._spectra_per_row *= 2
        rows, firsts, counts = np.unique(numbers // self._spectra_per_row, return_index=True, return_counts=True)
        if len(rows):
            self._sums[rows] += np.add.reduceat(powers, firsts)
            self._counts[rows] += counts
        return samples

    def rows(self) -> np.ndarray:
        """The power by time and rising frequency."""
        used = max(np.count_nonzero(self._counts), 1)
        return np.fft.fftshift(self._sums[:used] / np.maximum(self._counts[:used, None], 1), axes=1)


@dataclass
class _Thinned:
    """A long recording keeps every second entry, then every fourth, and so on."""

    entries: list[Any] = field(default_factory=list)
    seen: int = 0
    _stride: int = 1

    def add(self, entry: Any) -> None:
        if self.seen % self._stride == 0:
            self.entries.append(entry)
        self.seen += 1
        if len(self.entries) > _MOST_ENTRIES:
            self.entries, self._stride = self.entries[::2], 2 * self._stride


@dataclass
class Survey:
    """Collects what a receiver makes of the recording. Places are in samples, and frequencies in cycles per symbol."""

    symbols: np.ndarray = field(default_factory=lambda: np.zeros(0, np.complex64))
    mode: str = ""  # Of those symbols.
    qam: Qam | None = None
    frames: _Thinned = field(default_factory=_Thinned)  # Position, frequency, Es/N0, ok.
    preambles: _Thinned = field(default_factory=_Thinned)  # Position and impulse response,
    probes: _Thinned = field(default_factory=_Thinned)  # and the same from frames for fading.

    def add_symbols(self, symbols: np.ndarray, mode: str, qam: Qam | None, ok: bool) -> None:
        """It keeps those of one mode."""
        if len(self.symbols) < _MOST_SYMBOLS and (ok or self.frames.seen > 3) and self.mode in ("", mode):
            self.symbols, self.mode, self.qam = np.append(self.symbols, symbols)[:_MOST_SYMBOLS], mode, qam


def plot_survey(band: Band, survey: Survey, title: str, verdict: str) -> Figure:
    """`verdict` stands where there are no frames to draw."""
    figure = Figure(figsize=(13, 7.4), layout="constrained")
    (spectrum, waterfall, constellation), (frequency, esn0, echoes) = figure.subplots(2, 3)
    figure.suptitle(title, parse_math=False)
    unit, scale = ("kHz", band.sample_rate / band.sps / 1e3) if band.sample_rate else ("cycles per symbol", 1.0)
    per_time, time_label = (
        (band.sample_rate, "time (s)") if band.sample_rate else (1e3 * band.sps, "time (1000 symbols)")
    )
    _draw_band(spectrum, waterfall, band, band.sps * scale, per_time)
    spectrum.set(title="Spectrum", xlabel=f"frequency ({unit})", ylabel="power (dB)")
    waterfall.set(title="Waterfall", xlabel=f"frequency ({unit})", ylabel=time_label)
    _draw_constellation(constellation, survey)

    positions, frequencies, levels_db, ok = np.array(survey.frames.entries, float).reshape(-1, 4).T
    for axes, values in ((frequency, frequencies * scale), (esn0, levels_db)):
        for outcome, style, colour, name in ((1, ".", COLOURS[0], "decoded"), (0, "x", COLOURS[1], "failed")):
            chosen = ok == outcome
            axes.plot(positions[chosen] / per_time, values[chosen], style, color=colour, markersize=4, label=name)
    frequency.set(title="Frequency", ylabel=f"offset ({unit})")
    frequency.ticklabel_format(axis="y", useOffset=False)
    esn0.set(title="Signal to noise", ylabel=ESN0_LABEL)
    esn0.legend(fontsize=8.5)
    _draw_echoes(echoes, survey.probes.entries or survey.preambles.entries, band.samples, per_time)
    for axes in (frequency, esn0, echoes):
        axes.set(xlabel=time_label, xlim=(0, max(band.samples, 1) / per_time))
    for axes in (spectrum, constellation, frequency, esn0):
        axes.grid(color="0.9", linewidth=0.6)
    if not ok.any():
        figure.supxlabel(f"Nothing decodes: {verdict}", parse_math=False, color=COLOURS[1], fontsize=10, wrap=True)
    return figure


def _decibels(power: np.ndarray) -> np.ndarray:
    return np.asarray(10 * np.log10(power / max(power.max(), 1e-300) + 1e-12))


def _draw_band(spectrum: Axes, waterfall: Axes, band: Band, width: float, per_time: float) -> None:
    rows, frequencies = band.rows(), np.fft.fftshift(np.fft.fftfreq(band.bins)) * width
    spectrum.plot(frequencies, _decibels(rows.mean(axis=0)), color=COLOURS[0], linewidth=0.8)
    # Each column of the picture shows the strongest of its bins, so that a narrow signal is not lost.
    levels = _decibels(rows.reshape(len(rows), _LEAST_BINS, -1).max(axis=2))
    extent = (-width / 2, width / 2, max(band.samples, 1) / per_time, 0)
    lowest = max(np.percentile(levels, 10), -70)
    waterfall.imshow(levels, aspect="auto", extent=extent, vmin=min(lowest, -1), vmax=0, interpolation="nearest")
    limits = (0, min(width / 2, 2.5 * width / band.sps)) if band.is_real else extent[:2]
    for axes in (spectrum, waterfall):
        axes.set_xlim(*limits)
    for number, mark in enumerate(band.marks):
        place = (mark.frequency * width, max(mark.position, 0) / per_time)
        across = float(np.clip((place[0] - limits[0]) / (limits[1] - limits[0]), 0.3, 0.7))
        waterfall.annotate(
            mark.text.replace(", ", "\n"),
            place,
            (across, 0.8 - 0.17 * (number % 5)),
            textcoords="axes fraction",
            ha="center",
            va="top",
            fontsize=8,
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0},
            arrowprops={"arrowstyle": "->", "color": COLOURS[1]},
        )


def _draw_constellation(axes: Axes, survey: Survey) -> None:
    axes.plot(survey.symbols.real, survey.symbols.imag, ".", color=COLOURS[0], markersize=1.5, alpha=0.3)
    reach = 3.0
    if qam := survey.qam:
        reach, shares = float(qam.points.max()) + 0.4, 100 * np.outer(qam.probabilities, qam.probabilities).ravel()
        area = 150 / shares.max()
        circles = axes.scatter(
            *np.meshgrid(qam.points, qam.points), area * shares, facecolors="none", edgecolors=COLOURS[1], zorder=3
        )
        keys = circles.legend_elements("sizes", num=3, fmt="{x:.2g}%", func=lambda size: size / area, color=COLOURS[1])
        axes.legend(*keys, title="probability", fontsize=8, title_fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    limits = (-reach, reach)
    axes.set(title=survey.mode or "Data symbols", xlabel="I", ylabel="Q", xlim=limits, ylim=limits, aspect="equal")


def _draw_echoes(axes: Axes, entries: list[tuple[float, np.ndarray]], samples: int, per_time: float) -> None:
    """Each response stands until the next."""
    axes.set(title="Impulse response", ylabel="delay (symbols)")
    if entries:
        positions, responses = zip(*sorted(entries, key=lambda entry: entry[0]), strict=True)
        levels, reach = _decibels(np.abs(responses) ** 2), len(responses[0]) // 2
        times, delays = np.append(positions, max(samples, positions[-1])) / per_time, np.arange(-reach - 0.5, reach + 1)
        mesh = axes.pcolormesh(times, delays, levels.T, vmin=-_RANGE_OF_ECHOES_DB, vmax=0, rasterized=True)
        axes.set_yticks(range(-reach, reach + 1, 5))
        axes.figure.colorbar(mesh, ax=axes, label="dB")
