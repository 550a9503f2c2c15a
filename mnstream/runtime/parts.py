"""What a graph remembers of a subgraph, once its blocks have become the graph's own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mnstream.runtime.checks import Connection

MAX_NESTING = 16


@dataclass
class Part:
    """A subgraph's ports, each as "block.port" in the names of the graph that holds it."""

    graph: Any  # The Flowgraph that was added.
    inputs: dict[str, str]
    outputs: dict[str, str]
    # They join the graph's where the part is first connected, so that the whole is in the order of the signal.
    waiting: list[Connection]


class Origin(NamedTuple):
    """Where a block of a subgraph was defined."""

    file: str
    path: tuple[str, ...]  # The names of the parts that hold it, and its own name in that file.


def with_origin(error: Exception, origins: Mapping[str, Origin]) -> Exception:
    """The error, led by the file and the path of the first block of a subgraph that it names."""
    for name in re.findall(r'"([\w-]+)"', str(error).partition(";")[0])[:2]:
        if name in origins:
            return type(error)(f"{origins[name].file}, {'/'.join(origins[name].path)}: {error}")
        if str(error).startswith(f'block "{name}"'):
            break
    return error
