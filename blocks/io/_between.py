"""The graph of one block between a zmq_source and a zmq_sink."""

from typing import Any

import numpy as np

from mnstream.errors import InputError, located
from mnstream.runtime.block import Port
from mnstream.runtime.graph import Flowgraph
from mnstream.runtime.parameters import build_block
from mnstream.runtime.registry import find_block

from ..coding._coded import TaggedBlock
from ._gr_socket import ITEM_TYPES
from .zmq_sink import ZmqSink
from .zmq_source import ZmqSource


def between_endpoints(
    name: str, settings: dict[str, str], source: str | None, sink: str | None, tags: bool
) -> Flowgraph:
    """Settings that start with "in." or "out." go to the two sockets. Item types and frame length follow the ports."""

    def under(prefix: str) -> dict[str, Any]:
        return {key.rpartition(".")[2]: value for key, value in settings.items() if key.rpartition(".")[0] == prefix}

    kind, graph = find_block(name), Flowgraph(name)
    with located(name):
        block = build_block(
            kind, {key: value for key, value in settings.items() if not key.startswith(("in.", "out."))}
        )
        inputs, outputs = ([port for port in ports if not port.feedback] for ports in (block.inputs, block.outputs))
        for ports, endpoint, side in ((inputs, source, "in"), (outputs, sink, "out")):
            if len(ports) > 1:
                raise InputError(f"it has several {side}puts; run it in a flowgraph file")
            if bool(ports) != bool(endpoint):
                raise InputError(
                    f"it has an {side}put; give --{side} ENDPOINT"
                    if ports
                    else f"it has no {side}put; leave out --{side}"
                )
        if not (source or sink):
            raise InputError("it has no ports to connect; run it in a flowgraph file")
        item = "float32"
        if source:
            # Messages have no fixed length, but the rate gives one.
            length = inputs[0].length or (block.k if isinstance(block, TaggedBlock) else None)
            if isinstance(block, TaggedBlock):
                if block.needs_setting and block.rate is None and not (length and (tags or "in.tags" in settings)):
                    raise InputError("it must know the rate; give --set rate=...")
                if not inputs[0].length:  # The source cuts frames by this rate, so it cannot change.
                    vars(block)["live"] = ()
            given = {
                "endpoint": source,
                "item": _item(inputs[0], item),
                "tags": tags,
                "frame_length": length,
            } | under("in")
            graph.add("in", build_block(ZmqSource, given))
            item = str(given["item"])
        graph.add("block", block)
        if sink:
            graph.add(
                "out",
                build_block(ZmqSink, {"endpoint": sink, "item": _item(outputs[0], item), "tags": tags} | under("out")),
            )
    return graph.connect(*graph.blocks)


def _item(port: Port, otherwise: str) -> str:
    for item, dtype in ITEM_TYPES.items():
        if port.dtype is not None and np.dtype(port.dtype) == dtype:
            return item
    if port.dtype is not None:
        raise InputError(
            f'port "{port.name}" carries {np.dtype(port.dtype)}; the sockets carry {", ".join(ITEM_TYPES)}'
        )
    return otherwise
