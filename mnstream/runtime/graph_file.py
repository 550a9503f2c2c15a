"""Flowgraph files: TOML with variables, blocks and connections. See docs/flowgraphs.md."""

import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from mnstream.errors import InputError, check_choice, located, suggest
from mnstream.runtime.graph import Flowgraph
from mnstream.runtime.parameters import Parameter, build_block
from mnstream.runtime.registry import find_block
from mnstream.runtime.sockets import LOOPBACK
from mnstream.support.files import MIB, PathLike, read_text

VERSION = 1
_VARIABLE = re.compile(r"\$(?:\$|(\w+)|\{(\w+)\})")
_WORKERS = Parameter("workers", int | Literal["auto"], 1)


def shipped_flowgraphs() -> dict[str, Path]:
    """Their files, by name."""
    return {path.stem: path for path in sorted(Path(str(files("mnstream.flowgraphs"))).glob("*.toml"))}


def describe_shipped() -> str:
    """The list that `mnstream run` prints."""
    entries = []
    for name, path in shipped_flowgraphs().items():
        document = tomllib.loads(path.read_text("utf-8"))
        variables = " ".join(f"{variable}={value}" for variable, value in document["variables"].items())
        entries.append(f"{name}: {document['description']}\n    {variables}")
    return "\n".join(entries)


def load_flowgraph(name: PathLike, /, **variables: Any) -> Flowgraph:
    """A shipped flowgraph or a file, checked, with some variables set."""
    shipped = shipped_flowgraphs()
    path = shipped.get(name, Path(name)) if isinstance(name, str) else Path(name)
    if path == Path(name) and not path.suffix and len(path.parts) == 1 and not path.exists():
        raise InputError(f'"{name}" is neither a file nor a shipped flowgraph; {suggest(str(name), shipped)}')
    text = read_text(path, MIB, legacy=False)
    with located(name):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {str(error)[:200]}") from None
        graph = _build(Flowgraph(str(name)), document, variables, path.parent)
    graph._file = path
    graph.check()
    return graph


def _build(graph: Flowgraph, document: dict[str, Any], overrides: Mapping[str, Any], folder: Path) -> Flowgraph:
    for key in document:
        check_choice("key", key, ("version", "description", "connections", "variables", "blocks"))
    version = document.get("version", VERSION)
    if not isinstance(version, int | float):
        raise InputError(f"version must be a number; write version = {VERSION}, without quotes")
    if version != VERSION:
        raise InputError(f"format version {version}, but this mnstream reads version {VERSION}; upgrade mnstream")
    variables, blocks = _table(document, "variables"), _table(document, "blocks")
    if any(isinstance(table, dict) and "connections" in table for table in (variables, *blocks.values())):
        raise InputError("connections stands inside a table; move it above the first [table]")
    for variable in overrides:
        check_choice("variable", variable, variables)
    variables = variables | dict(overrides)
    for name in blocks:
        with located(f'block "{name}"'):
            table = _table(blocks, name)
            values = {key: _substitute(value, variables) for key, value in table.items()}
            if not isinstance(values.get("type"), str):
                raise InputError('it has no type; add type = "..." with a name from `mnstream blocks`')
            kind = find_block(values.pop("type"), folder)
            workers, host = _WORKERS.convert(values.pop("workers", 1)), str(values.pop("host", LOOPBACK))
            graph._variable_of[name] = {key: used for key in table if (used := _whole_variable(table[key]))}
            block = build_block(kind, values, graph._variable_of[name])
        graph.add(name, block, workers=workers, host=host)
    chains = document.get("connections", [])
    if not isinstance(chains, list) or not all(isinstance(chain, str) for chain in chains):
        raise InputError('connections is a list of chains, such as ["source -> sink"]')
    for chain in chains:
        with located(f'connection "{chain[:80]}"'):
            graph.connect(*re.split("->|→", chain))
    return graph


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f'"{key}" must be a table; see docs/flowgraphs.md for the layout')
    return table


def _whole_variable(value: Any) -> str | None:
    found = _VARIABLE.fullmatch(value) if isinstance(value, str) else None
    return found and (found[1] or found[2])


def _substitute(value: Any, variables: dict[str, Any]) -> Any:
    """A value that is one variable keeps that variable's type. "$$" is a dollar sign."""

    def look_up(name: str) -> Any:
        check_choice("variable", name, variables)
        return variables[name]

    if name := _whole_variable(value):
        return look_up(name)
    if isinstance(value, str):
        return _VARIABLE.sub(lambda found: "$" if found[0] == "$$" else str(look_up(found[1] or found[2])), value)
    return [_substitute(item, variables) for item in value] if isinstance(value, list) else value
