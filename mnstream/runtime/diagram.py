"""A flowgraph as a picture: a box for each block, and an arrow for each socket with what it carries."""

import graphlib
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from mnstream.runtime.block import Port
from mnstream.runtime.graph import Flowgraph
from mnstream.runtime.registry import registered

# In inches.
_BOX_WIDTH, _BOX_HEIGHT, _GAP, _ROW_PITCH, _LANE = 1.45, 0.56, 0.85, 0.8, 0.2
_MOST_COLUMNS = 5
_INK, _BLOCK_FILL, _PART_FILL, _FEEDBACK_INK = "#24292f", "#e8f1fa", "#fdf1d9", "#b3541e"


class _Box(NamedTuple):
    kind: str
    is_of_part: bool


class _Arrow(NamedTuple):
    source: str
    target: str
    label: str
    is_feedback: bool


def draw_flowgraph(graph: Flowgraph, unfold: bool = False) -> Figure:
    """Each subgraph is one box, unless `unfold` is set. Long chains wrap, and feedback is dashed."""
    boxes, arrows = _boxes_and_arrows(graph, unfold)
    ranks = _ranks(boxes, arrows)
    bands = max(ranks.values()) // _MOST_COLUMNS + 1
    columns = max(ranks.values()) // bands + 1
    cells, taken = {}, Counter[int]()
    for name, rank in ranks.items():
        cells[name] = (*divmod(rank, columns), taken[rank])  # Band, column, and row within the band.
        taken[rank] += 1
    direct = [each for each in arrows if _is_direct(cells[each.source], cells[each.target], each)]
    corners, lanes, top = dict[str, tuple[float, float]](), dict[int, float](), 0.0
    for band in range(bands):
        here = {name: cell for name, cell in cells.items() if cell[0] == band}
        corners |= {
            name: (column * (_BOX_WIDTH + _GAP), top + row * _ROW_PITCH) for name, (_, column, row) in here.items()
        }
        top += max(row for _, _, row in here.values()) * _ROW_PITCH + _BOX_HEIGHT + _LANE / 2
        for at, arrow in enumerate(arrows):
            if arrow not in direct and min(cells[arrow.source][0], cells[arrow.target][0]) == band:
                top = lanes[at] = top + _LANE
        top += _LANE
    width = columns * (_BOX_WIDTH + _GAP)
    figure = Figure(figsize=(width, top + 0.1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-_GAP / 2, width - _GAP / 2), ylim=(top, -0.1))
    axes.set_axis_off()
    for name, box in boxes.items():
        _draw_box(axes, corners[name], name, box)
    for at, arrow in enumerate(arrows):
        _draw_arrow(
            axes,
            corners[arrow.source],
            corners[arrow.target],
            arrow,
            lanes.get(at),
            list(lanes).index(at) if at in lanes else 0,
        )
    return figure


def _boxes_and_arrows(graph: Flowgraph, unfold: bool) -> tuple[dict[str, _Box], list[_Arrow]]:
    names = {point.attr: name for name, point in registered().items()}
    boxes, box_of = {}, {}
    for name, block in graph.blocks.items():
        origin = graph._origins.get(name)
        if origin and not unfold:
            box_of[name] = part = origin.path[0]
            boxes[part] = _Box(Path(graph._parts[part].graph.name).stem, True)
        else:
            box_of[name] = name
            boxes[name] = _Box(names.get(type(block).__name__, type(block).__name__), origin is not None)
    arrows = [
        _Arrow(box_of[each.source], box_of[each.target], _label(each.output), each.feedback)
        for each in graph._checked(graph._exposed())
        if box_of[each.source] != box_of[each.target] or each.source == each.target
    ]
    return boxes, arrows


def _label(port: Port) -> str:
    kind = "any" if port.dtype is None else str(np.dtype(port.dtype))
    meaning = port.name if port.meaning in (None, "bits") else port.meaning
    return f"{meaning}\n{kind}" + (f" × {port.length}" if port.length else "")


def _ranks(boxes: dict[str, _Box], arrows: list[_Arrow]) -> dict[str, int]:
    """The length of the longest way to each box. Folding can close a loop, which is then cut anywhere."""
    feeders = {name: {each.source for each in arrows if each.target == name and not each.is_feedback} for name in boxes}
    while True:
        try:
            order = list(graphlib.TopologicalSorter(feeders).static_order())
            break
        except graphlib.CycleError as error:
            feeders[error.args[1][-1]].discard(error.args[1][-2])
    ranks: dict[str, int] = {}
    for name in order:
        ranks[name] = max((ranks[feeder] + 1 for feeder in feeders[name]), default=0)
    return {name: ranks[name] for name in boxes}


def _is_direct(source: tuple[int, int, int], target: tuple[int, int, int], arrow: _Arrow) -> bool:
    return target[:2] == (source[0], source[1] + 1) and not arrow.is_feedback


def _draw_box(axes: Axes, corner: tuple[float, float], name: str, box: _Box) -> None:
    fill = _PART_FILL if box.is_of_part else _BLOCK_FILL
    style = "round,pad=0,rounding_size=0.06"
    axes.add_patch(FancyBboxPatch(corner, _BOX_WIDTH, _BOX_HEIGHT, boxstyle=style, facecolor=fill, edgecolor=_INK))
    middle = corner[0] + _BOX_WIDTH / 2
    for text, down, size, weight in ((name, 0.19, 10.0, "bold"), (box.kind, 0.4, 8.5, "normal")):
        size = min(size, 150 / len(text))
        axes.text(middle, corner[1] + down, text, ha="center", va="center", size=size, weight=weight, parse_math=False)


def _draw_arrow(
    axes: Axes, source: tuple[float, float], target: tuple[float, float], arrow: _Arrow, lane: float | None, number: int
) -> None:
    """Straight to the next column, or else along its own `lane` between the rows."""
    ink = _FEEDBACK_INK if arrow.is_feedback else _INK
    text: dict[str, Any] = {"size": 7, "color": ink, "ha": "center", "parse_math": False}
    if lane is None:
        points = [(source[0] + _BOX_WIDTH, source[1] + _BOX_HEIGHT / 2), (target[0], target[1] + _BOX_HEIGHT / 2)]
        label = "\n".join(textwrap.shorten(line, 16, placeholder="…") for line in arrow.label.split("\n"))
        axes.text(*np.mean(points, axis=0), label, va="center", linespacing=1.9, **text)  # type: ignore[call-arg]
    else:
        aside = 0.08 + 0.05 * (number % 4)
        leaves, enters = (
            (source[0] + _BOX_WIDTH + aside, source[1] + 0.88 * _BOX_HEIGHT),
            (target[0] - aside, target[1] + 0.88 * _BOX_HEIGHT),
        )
        if target[1] > lane:
            enters = (enters[0], target[1] + 0.12 * _BOX_HEIGHT)
        points = [
            (source[0] + _BOX_WIDTH, leaves[1]),
            leaves,
            (leaves[0], lane),
            (enters[0], lane),
            enters,
            (target[0], enters[1]),
        ]
        axes.text(
            (leaves[0] + enters[0]) / 2,
            lane,
            arrow.label.replace("\n", ", "),
            va="center",
            backgroundcolor="white",
            **text,
        )  # type: ignore[arg-type]
    axes.plot(*zip(*points, strict=True), color=ink, linewidth=0.9, linestyle="--" if arrow.is_feedback else "-")
    head = {"arrowstyle": "-|>", "color": ink, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.9}
    axes.annotate("", points[-1], 0.9 * np.array(points[-1]) + 0.1 * np.array(points[-2]), arrowprops=head)  # type: ignore[arg-type]
