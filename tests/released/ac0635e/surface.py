"""Copy the release's flowgraphs, and list its names, flags and variables in surface.json."""

import inspect
import json
import shutil
import tomllib
from pathlib import Path

import click

import mnstream
from mnstream.cli.main import COMMANDS, cli
from mnstream.runtime.graph_file import shipped_flowgraphs, shipped_parts
from mnstream.runtime.registry import registered


def arguments(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return ""
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY, each.POSITIONAL_ONLY)]
    return " ".join(each.name + ("*" if each.kind == each.KEYWORD_ONLY else "") for each in named)


names, flags, variables, blocks = {}, {}, {}, {}
for module, listed in ((mnstream, mnstream.__all__), (mnstream.analysis, mnstream.analysis.__all__), (mnstream.blocks, dir(mnstream.blocks))):
    for name in listed:
        if callable(thing := getattr(module, name)):
            names[f"{module.__name__}.{name}"] = [thing.__module__, arguments(thing)]
for name in COMMANDS:
    command = cli.get_command(click.Context(cli), name)
    for line, each in ({f"{name} {sub}": c for sub, c in command.commands.items()} if name == "code" else {name: command}).items():
        flags[line] = " ".join(flag for option in each.params for flag in option.opts if flag.startswith("--"))
Path("flowgraphs").mkdir()
for name, path in (shipped_flowgraphs() | shipped_parts()).items():
    shutil.copy(path, "flowgraphs")
    document = tomllib.loads(path.read_text())
    variables[name], blocks[name] = document["variables"], list(document["blocks"])
surface = {"names": names, "flags": flags, "variables": variables, "blocks": blocks, "block_types": {"all": list(registered())}}
tables = [f' "{key}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in table.items()) + "\n }" for key, table in surface.items()]
Path("surface.json").write_text("{\n" + ",\n".join(tables) + "\n}\n")
