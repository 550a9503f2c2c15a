"""Figures for papers: what they share, and thresholds against rate."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mnstream.analysis.reports import ThresholdPoint, ThresholdReport
from mnstream.analysis.theory.bit_channels import gaussian_capacity_db
from mnstream.analysis.theory.limits import shannon_limit
from mnstream.channels.memoryless import channel_named
from mnstream.errors import InputError
from mnstream.support.files import PathLike, atomic_write, check_writable

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^P*X<>hp"
ESN0_LABEL = r"$E_s/N_0$ (dB)"


class Looks:
    """Keeps any two lines of a figure from looking alike."""

    def __init__(self) -> None:
        self._used: set[tuple[Any, ...]] = set()

    def unused(self, style: dict[str, Any]) -> dict[str, Any]:
        """`style`, or if that is taken, the same with another marker or dash."""
        for attempt in itertools.count():
            if attempt and style.get("marker"):
                style = style | {"marker": MARKERS[attempt] if attempt < len(MARKERS) else (attempt - 4, 1, 0)}
            elif attempt:
                style = style | {"linestyle": (0, (6, 2) + (1, 2) * attempt)}
            look = (style["color"], style.get("linestyle"), style.get("marker"))
            if look not in self._used:
                self._used.add(look)
                break
        return style


def short_name(name: str, among: Iterable[str]) -> str:
    """A file's name without its folder, unless another file has the same."""
    return name if sum(Path(other).name == Path(name).name for other in set(among)) > 1 else Path(name).name


def new_axes(title: str | None, size: tuple[float, float] = (7.0, 4.6)) -> tuple[Figure, Axes]:
    """A figure with one set of axes, in the project's style."""
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    axes.grid(which="major", color="0.85", linewidth=0.6)
    axes.grid(which="minor", color="0.94", linewidth=0.4)
    axes.set_axisbelow(True)
    if title:
        axes.set_title(title, parse_math=False)
    return figure, axes


def add_legend(figure: Figure, entries: list[tuple[str, dict[str, Any]]]) -> None:
    """Below the axes, where it hides nothing. Users' names are text, not mathematics."""
    figure.set_figheight(figure.get_figheight() + 0.17 * (len(entries) // _columns(entries)))
    common: dict[str, Any] = {"markersize": 4.5, "linewidth": 1.2}
    handles = [Line2D([], [], **common | style) for _, style in entries]
    legend = figure.legend(
        handles, ["-"] * len(entries), loc="outside lower center", ncols=_columns(entries), frameon=False, fontsize=8.5
    )
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def _columns(entries: list[tuple[str, dict[str, Any]]]) -> int:
    return max(1, min(5, 105 // (max(len(label) for label, _ in entries) + 7)))


def plot_thresholds(reports: ThresholdReport | Sequence[ThresholdReport], *, title: str | None = None) -> Figure:
    """Threshold against rate with the Shannon limit, and below it the gap between them."""
    reports = [reports] if isinstance(reports, ThresholdReport) else list(reports)
    if len({(report.channel, report.shaped) for report in reports}) > 1:
        raise InputError("these thresholds are of different channels or modulations; plot them apart")
    channel = channel_named(reports[0].channel or "awgn")
    figure = Figure(figsize=(6.4, 5.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    names = list(dict.fromkeys(report.name for report in reports))
    looks = Looks()
    entries: list[tuple[str, dict[str, Any]]] = [("Shannon limit", {"color": "black"})]
    for report in reports:
        rates, values, gaps = zip(*sorted(map(_rate_level_and_gap, report.points)), strict=True)
        exact = {"marker": "s", "linestyle": "", "markerfacecolor": "none"}
        style: dict[str, Any] = {"color": COLOURS[names.index(report.name) % (len(COLOURS) - 1)]} | (
            exact if report.method == "de" else {"marker": "." if len(rates) < 12 else ""}
        )
        style = looks.unused(style)
        top.plot(rates, values, **style)
        bottom.plot(rates, gaps, **style)
        entries.append((f"{short_name(report.name, names)}, {report.method.upper()}", style))
    rates = tuple(point.rate for report in reports for point in report.points)
    span = np.linspace(0.9 * min(rates), 1.04 * max(rates) if reports[0].shaped else min(1.04 * max(rates), 0.999), 60)
    top.plot(
        span,
        [gaussian_capacity_db(rate) if reports[0].shaped else shannon_limit(rate, channel.name) for rate in span],
        color="black",
        linewidth=1,
    )
    top.set(
        ylabel=f"threshold on {channel.label}, " + (f"{channel.event} probability" if channel.event else ESN0_LABEL)
    )
    top.set_title(title or "", parse_math=False)
    bottom.set(
        xlabel="rate (bits per symbol)",
        ylabel="gap" if channel.event else "gap (dB)",
        ylim=(0, 1.15 * bottom.get_ylim()[1]),
    )
    for axes in (top, bottom):
        axes.grid(color="0.87", linewidth=0.6)
    add_legend(figure, entries)
    return figure


def _rate_level_and_gap(point: ThresholdPoint) -> tuple[float, Any, Any]:
    if point.threshold is not None and point.shannon is not None:
        return point.rate, point.threshold, point.shannon - point.threshold
    return point.rate, point.threshold_db, point.gap_db


def figure_format(path: PathLike) -> str:
    """The image format that a file's name asks for, once the file is known to be writable."""
    check_writable(path)
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: the name does not tell the format; end it in .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, as .png, .svg or .pdf by the file's name."""
    kind = figure_format(path)
    # Publishers reject the Type 3 fonts that matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "mnstream"}), atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=170, metadata={"Date": None} if kind == "svg" else None)
