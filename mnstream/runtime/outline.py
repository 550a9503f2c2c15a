"""A checked graph as plain data, for a watcher."""

from typing import Any

import numpy as np

from mnstream.runtime.checks import Connection
from mnstream.runtime.registry import registered


def outline(graph: Any, connections: list[Connection], local: list[str], live: dict[str, Any]) -> dict[str, Any]:
    """Of a Flowgraph. `live` has the variables that can change, with their present values."""
    types = {point.value: name for name, point in registered().items()}
    blocks = {}
    for name, block in graph.blocks.items():
        kind = type(block)
        blocks[name] = {
            "type": types.get(f"{kind.__module__}:{kind.__name__}", kind.__name__),
            "path": list(graph._origins[name].path) if name in graph._origins else [name],
            "inputs": [port.name for port in block.inputs],
            "outputs": [port.name for port in block.outputs],
            "workers": graph._workers[name],
            "is_local": name in local,
        }
    with_curves = next((block for block in graph.blocks.values() if hasattr(block, "stored_curves")), None)
    return {
        "name": graph.name,
        "blocks": blocks,
        "connections": [_connection(each) for each in connections],
        "variables": graph._variables | live,
        "live": list(live),
        "stored": with_curves and with_curves.stored_curves(),
    }


def _connection(connection: Connection) -> dict[str, Any]:
    port = connection.output
    return {
        "from": f"{connection.source}.{port.name}",
        "to": f"{connection.target}.{connection.input.name}",
        "dtype": None if port.dtype is None else np.dtype(port.dtype).name,
        "meaning": port.meaning,
        "length": port.length,
        "feedback": connection.feedback,
        **port.rate.tags(),
    }
