"""What is checked about a graph before anything starts."""

import graphlib
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnstream.errors import InputError
from mnstream.runtime.block import Block, CodeMark, Port


@dataclass(frozen=True)
class Connection:
    """One block's output joined to another's input."""

    source: str
    output: Port
    target: str
    input: Port

    @property
    def feedback(self) -> bool:
        """Whether it leads back upstream."""
        return self.input.feedback

    def __str__(self) -> str:
        return f"{self.source}.{self.output.name} -> {self.target}.{self.input.name}"


def check_graph(
    blocks: dict[str, Block], connections: list[Connection], exposed: Container[tuple[str, str]] = ()
) -> list[Connection]:
    """The connections, with the types and lengths that flow through the graph filled in at both ends.

    The ports in `exposed`, as ("input" or "output", "block.port"), may stay open.
    """
    if not blocks:
        raise InputError("the graph has no blocks; add some")
    for name, block in blocks.items():
        _check_ports(name, block, connections, exposed)
    feeders = {name: [c.source for c in connections if c.target == name and not c.feedback] for name in blocks}
    try:
        order = list(graphlib.TopologicalSorter(feeders).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"the blocks form a cycle, {' -> '.join(error.args[1])}; remove a connection") from None
    resolved = list(connections)
    for name in order:
        arriving = {c.input.name: c.input for c in resolved if c.target == name}
        first = arriving.get(blocks[name].inputs[0].name) if blocks[name].inputs else None
        for at, connection in enumerate(resolved):
            if connection.source == name:
                output = _inherited(connection.output, first, blocks[name].passes_frames)
                resolved[at] = _joined(replace(connection, output=output))
    return resolved


def _check_ports(name: str, block: Block, connections: list[Connection], exposed: Container[tuple[str, str]]) -> None:
    for port in block.inputs:
        feeding = [c.source for c in connections if (c.target, c.input.name) == (name, port.name)]
        if len(feeding) > 1:
            raise InputError(f'block "{name}": input "{port.name}" is fed by {" and ".join(feeding)}; keep one')
        if not (feeding or port.feedback or ("input", f"{name}.{port.name}") in exposed):
            raise InputError(f'block "{name}": input "{port.name}" is open; connect a block to {name}.{port.name}')
    for port in block.outputs:
        may_stay_open = port.feedback or ("output", f"{name}.{port.name}") in exposed
        if not may_stay_open and not any((c.source, c.output.name) == (name, port.name) for c in connections):
            raise InputError(f'block "{name}": output "{port.name}" is open; connect it, if only to a null_sink')
    method = "work" if any(not port.feedback for port in block.inputs) else "generate"
    if getattr(type(block), method) is getattr(Block, method):
        raise InputError(f'block "{name}": {type(block).__name__} lacks the {method} method that its ports call for')


def _inherited(output: Port, first_input: Port | None, passes_frames: bool) -> Port:
    source = first_input or Port("", None)
    if passes_frames or output.length == "same":
        output = replace(output, code=_merged(output.code, source.code))
    if output.dtype is None:
        output = replace(output, dtype=source.dtype, meaning=source.meaning)
    return replace(output, length=source.length) if output.length == "same" else output


def _merged(own: CodeMark | None, upstream: CodeMark | None) -> CodeMark | None:
    if own is None or upstream is None:
        return own or upstream
    name = upstream.name if upstream.fingerprint and not own.fingerprint else own.name
    return CodeMark(name, own.scheme or upstream.scheme, own.fingerprint or upstream.fingerprint)


def _check_same_code(connection: Connection) -> None:
    given, wanted = connection.output.code, connection.input.code
    if given is None or wanted is None:
        return
    for one, other in ((given.scheme, wanted.scheme), (given.fingerprint, wanted.fingerprint)):
        if one and other and not (one.startswith(other) or other.startswith(one)):
            raise InputError(
                f'{connection}: the frames are those of {given.name}, but "{connection.target}" works on'
                f" {wanted.name}; give all the blocks the same code"
            )


def _joined(connection: Connection) -> Connection:
    ends = (connection.output, connection.input)
    if connection.output.feedback != connection.input.feedback:
        raise InputError(f"{connection}: a feedback port only connects to another feedback port")
    aspects: dict[str, tuple[str, str, list[Any]]] = {
        "dtype": (
            "{}",
            "convert between them",
            [None if end.dtype is None else np.dtype(end.dtype) for end in ends],
        ),
        "meaning": ("{}", "put the missing block between them", [end.meaning for end in ends]),
        "length": ("frames of {} items", "give both the same code", [end.length for end in ends]),
    }
    agreed = {}
    for aspect, (wording, cure, (given, wanted)) in aspects.items():
        if given is not None and wanted is not None and given != wanted:
            raise InputError(
                f'{connection}: "{connection.source}" gives {wording.format(given)}, but "{connection.target}"'
                f" takes {wording.format(wanted)}; {cure}"
            )
        agreed[aspect] = wanted if given is None else given
    _check_same_code(connection)
    agreed["code"] = _merged(ends[1].code, ends[0].code)
    return replace(connection, output=replace(ends[0], **agreed), input=replace(ends[1], **agreed))  # type: ignore[arg-type]


def count_twins(blocks: dict[str, Block], connections: list[Connection]) -> None:
    """Number the blocks that would draw the same noise by accident: in series, or with the default seed."""
    feeders = {name: {c.source for c in connections if c.target == name and not c.feedback} for name in blocks}
    upstream: dict[str, set[str]] = {}
    for name in graphlib.TopologicalSorter(feeders).static_order():
        upstream[name] = feeders[name].union(*(upstream[feeder] for feeder in feeders[name]))
    draws = {name: (block.noise_kind, getattr(block, "seed", 0)) for name, block in blocks.items() if block.noise_kind}
    for at, (name, draw) in enumerate(draws.items()):
        rivals = list(draws)[:at] if draw[1] == 0 else upstream[name]
        blocks[name]._earlier_twins = sum(draws.get(other) == draw for other in rivals)
