"""Draw the manual's diagrams: flowgraphs as `mnstream draw` does, and the Tanner graph of the paper's base matrix."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mnstream
from mnstream.analysis import save_figure
from mnstream.runtime.diagram import draw_flowgraph

FIGURES = Path(__file__).with_name("figures")


def tanner_graph(name: str) -> Figure:
    """Punctured columns above the checks, and sent ones below."""
    base, figure = mnstream.load_base(name), Figure(figsize=(7.5, 3.2), layout="constrained")
    matrix, axes = np.array(base.matrix), figure.add_subplot(xlim=(-0.5, 6.6), ylim=(-1.3, 1.3))
    axes.set_axis_off()
    rows = {
        1: (
            np.linspace(0.5, len(matrix) - 1.5, base.punctured),
            "o",
            "white",
            "punctured: the CCDM's word v,\nwith the prior Δ",
        ),
        0: (np.arange(len(matrix)), "s", "0.8", "parity checks"),
        -1: (np.linspace(0, len(matrix) - 1, base.transmitted), "o", "#9cc7e8", "sent: with the channel's LLRs"),
    }
    bits = [(x, y) for y in (1, -1) for x in rows[y][0]]
    for check, column in np.argwhere(matrix):
        for shift in 0.05 * (np.arange(count := matrix[check, column]) - (count - 1) / 2):
            axes.plot([check + shift, bits[column][0] + shift], [0, bits[column][1]], color="0.3", linewidth=1)
    for y, (places, marker, fill, label) in rows.items():
        axes.plot(places, [y] * len(places), marker, markersize=22, color="0.1", markerfacecolor=fill)
        axes.text(len(matrix) - 0.4, y, label, va="center", size=11)
    return figure


if __name__ == "__main__":
    for graph in ("loopback", "modem_receiver"):
        save_figure(draw_flowgraph(mnstream.load_flowgraph(graph)), FIGURES / f"{graph}.png")
    save_figure(tanner_graph("b12"), FIGURES / "tanner.png")
