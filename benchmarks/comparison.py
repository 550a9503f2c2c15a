import time
from functools import cache

import numpy as np
from matplotlib.figure import Figure

import mnstream
from benchmarks.common import SEED, draw, frames_at, show, stored
from mnstream.analysis import normal_approximation_db, shannon_limit_db
from mnstream.analysis.plots.figures import COLOURS

LENGTHS = (120, 240, 300, 360, 480, 600)
TARGETS = (1e-2, 1e-3)


def measure(codec: mnstream.Codec, esn0_db: float, errors: int, most_frames: int = 10**7) -> tuple[float, float]:
    """The FER, where an error is a wrong message, and the decoder's CPU time for a frame in µs."""
    frames = wrong = 0
    seconds, count = 0.0, max(600_000 // codec.n, 16)
    codec.decode(np.ones(codec.n))
    while wrong < errors and frames < most_frames:
        message, llr = frames_at(codec, esn0_db, frames, count, SEED)
        began = time.thread_time()
        bits = codec.decode(llr).bits
        seconds += time.thread_time() - began
        frames, wrong = frames + count, wrong + int((bits != message).any(axis=1).sum())
    return wrong / frames, 1e6 * seconds / frames


def needed_db(codec: mnstream.Codec, errors: int = 60) -> list[float]:
    """The Es/N0 for each target, interpolated between two points on either side of it."""
    step = 4 / codec.k**0.5
    levels = [normal_approximation_db(codec.n, codec.k, 1e-2) + 0.2]
    rates = [measure(codec, levels[0], errors)[0]]
    while rates[-1] > TARGETS[-1]:
        levels.append(levels[-1] + step * float(np.clip(np.log10(rates[-1] / TARGETS[-1]) * 1.5 + 0.2, 0.3, 1)))
        rates.append(measure(codec, levels[-1], errors)[0])
    return np.interp(-np.log(TARGETS), -np.log(rates), levels).tolist()


@cache
def _nr(k: int, decoder: str = "bp") -> mnstream.Codec:
    return mnstream.Codec(mnstream.load_code(f"nr-1200-{k}-bg2"), decoder=decoder)


CODECS = {
    "5G NR, plain BP": _nr,
    "mnp-1200, plain BP": lambda k: mnstream.Codec("mnp-1200", k=k, decoder="bp"),
    "5G NR, steered": lambda k: _nr(k, "composition"),
    "mnp-1200, steered": lambda k: mnstream.Codec("mnp-1200", k=k),
    "mn-1200, steered": lambda k: mnstream.Codec("mn-1200", k=min(k, 595)),
}


def comparison_speed() -> None:
    """the microseconds that codes of n = 1200 take for a frame, where plain 5G NR has FER 1e-2"""
    levels = [float(cell.split()[0].replace("−", "-")) for cell in stored("comparison")[1][1:]]
    rows = [
        (name, *(f"{measure(make(k), level, 10**9, 15_000)[1]:.0f}" for k, level in zip(LENGTHS, levels, strict=True)))
        for name, make in CODECS.items()
    ]
    show(("k", *map(str, LENGTHS)), rows)


def comparison() -> None:
    """the Es/N0 that codes of n = 1200 need for FER 1e-2 / 1e-3, and the figure"""
    needed = {name: np.array([needed_db(make(k)) for k in LENGTHS]) for name, make in CODECS.items()}
    needed["Normal approximation"] = normal_approximation_db(1200, np.array(LENGTHS)[:, None], TARGETS)
    headings = ("k", *map(str, LENGTHS))
    show(headings, [(name, *("{:.2f} / {:.2f}".format(*pair) for pair in rows)) for name, rows in needed.items()])
    _draw(needed)


def _draw(needed: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    limits = shannon_limit_db(np.array(LENGTHS) / 1200)
    colours = (COLOURS[1], COLOURS[0], COLOURS[1], COLOURS[0], COLOURS[2], "black")
    panels = figure.subplots(1, 2, sharey=True)
    for (name, rows), colour, style in zip(needed.items(), colours, ("s--", "o--", "s-", "o-", "^-", ":"), strict=True):
        for axes, values in zip(panels, rows.T, strict=True):
            fill = "white" if "plain" in name else colour
            axes.plot(
                LENGTHS,
                values - limits,
                style,
                color=colour,
                markerfacecolor=fill,
                markersize=4,
                linewidth=1.2,
                label=name,
            )
    for axes, title in zip(panels, ("FER $10^{-2}$", "FER $10^{-3}$"), strict=True):
        axes.set(title=title, xlabel="message bits k, at n = 1200", xticks=LENGTHS)
        axes.grid(color="0.88", linewidth=0.6)
    panels[0].set_ylabel("distance from the Shannon limit (dB)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=8.5
    )
    draw(figure, "comparison")


def every_k() -> None:
    """the FER of mnp-1200 where plain 5G NR has 1e-2 and 1e-3, between the tabled lengths and further down"""
    rows = []
    for k in (121, 133, 144, 161, 179, 192, 208, 225, 256, 275, 320, 345, 384, 416, 448, 481, 512, 541, 576):
        codec = mnstream.Codec("mnp-1200", k=k)
        levels = needed_db(_nr(k))
        rows.append((k, *(f"{level:.2f} dB: {measure(codec, level, 60)[0]:.1e}" for level in levels)))
    show(("k", "5G NR has 1e-2", "5G NR has 1e-3"), rows)


def low_fer() -> None:
    """mnp-1200 and 5G NR near FER 1e-4, and mnp-12000 at its targets, all with the exact decoder"""
    rows = []
    for k, esn0_db in ((120, -7.9), (360, -3.7), (600, -1.05)):
        pair = (mnstream.Codec("mnp-1200", k=k), _nr(k))
        rows.append((k, esn0_db, *(f"{measure(codec, esn0_db, 60, 10**6)[0]:.1e}" for codec in pair)))
    show(("k", "Es/N0", "mnp-1200", "5G NR"), rows)
    rows = []
    for rate, distance_db in ((0.1, 1.25), (0.2, 1.0), (0.35, 0.9), (0.5, 0.9)):
        fer, _ = measure(mnstream.Codec("mnp-12000", rate), shannon_limit_db(rate) + distance_db, 60, 30_000)
        rows.append((rate, distance_db, f"{round(fer * 30_000)} in 30,000"))
    show(("rate", "dB from the Shannon limit", "errors of mnp-12000"), rows)
