"""A block's reference entry, from its docstring, fields and ports."""

import inspect
import re
import typing
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError
from mnstream.runtime.block import Block, Port
from mnstream.runtime.parameters import REQUIRED, Parameter, parameters_of
from mnstream.runtime.registry import find_block

_TYPE_NAMES = {
    int: "whole number",
    float: "number",
    bool: "true/false",
    str: "text",
    Path: "path",
    list: "list",
}
_STAND_INS = {int: 1, float: 1.0, str: "1", Path: Path("example.f32")}


def describe_block(name: str, tolerant: bool = False) -> dict[str, Any]:
    """A docstring line that starts with "parameter:", here or in a base class, describes that parameter.

    With `tolerant`, a block that does not load is described by its error.
    """
    try:
        kind = find_block(name)
    except InputError as error:
        if not tolerant:
            raise
        return {"name": name, "text": str(error)}
    parameters, text = parameters_of(kind), inspect.getdoc(kind) or ""
    inherited = "\n".join(inspect.cleandoc(parent.__doc__ or "") for parent in reversed(kind.__mro__))
    notes = {key: note for key, note in re.findall(r"^(\w+): (.*)$", inherited, re.MULTILINE) if key in parameters}
    example = _example(kind, parameters)
    return {
        "name": name,
        "text": "\n".join(line for line in text.split("\n") if line.partition(":")[0] not in notes).strip(),
        "inputs": [_port(port) for port in example.inputs],
        "outputs": [_port(port) for port in example.outputs],
        "parameters": [
            {
                "name": key,
                "type": _type_name(parameter.hint),
                "default": {id(REQUIRED): "required", id(None): "", id(True): "true", id(False): "false"}.get(
                    id(parameter.default), str(parameter.default)
                ),
                "note": f"{notes.get(key, '')} Live.".strip() if key in kind.live else notes.get(key, ""),
            }
            for key, parameter in parameters.items()
        ],
    }


def _example(kind: type[Block], parameters: dict[str, Parameter]) -> Block | type[Block]:
    """Ports can depend on parameters, so those of a block with default values are shown."""
    try:
        return kind(**{key: _STAND_INS[each.hint] for key, each in parameters.items() if each.default is REQUIRED})
    except Exception:
        return kind


def _port(port: Port) -> str:
    facts = [
        "any type" if port.dtype is None else str(np.dtype(port.dtype)),
        port.meaning,
        "feedback" if port.feedback else None,
    ]
    return f"{port.name} ({' '.join(filter(None, facts))})"


def _type_name(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return _type_name(arguments[0])
    if origin is typing.Literal:
        return "/".join(map(str, arguments))
    if origin in _TYPE_NAMES or not arguments:
        return _TYPE_NAMES.get(origin or hint, "")
    return " or ".join(filter(None, map(_type_name, arguments)))
