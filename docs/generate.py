"""Write the references from the source, the result tables from results/tables, and the diagrams.

`make docs` runs this, and a test fails if a page is stale.
"""

import dataclasses
import inspect
import json
import re
import runpy
import tomllib
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import click

import mnstream
from mnstream.cli.main import cli
from mnstream.runtime.describe import PURPOSES, describe_all

DOCS = Path(__file__).parent
_NOTICE = "<!-- Written by docs/generate.py. Edit its source, and run `make docs`. -->"


def _markdown(docstring: str) -> str:
    """A docstring with its examples fenced."""
    paragraphs = docstring.split("\n\n")
    return "\n\n".join(f"```pycon\n{each}\n```" if each.startswith(">>>") else each for each in paragraphs)


def _call(name: str, function: Any) -> str:
    """A signature without annotations, whose text differs between versions of Python and NumPy."""
    parameters = [
        each.replace(annotation=each.empty, default=each.default if _is_plain(each.default) else ...)
        for key, each in inspect.signature(function).parameters.items()
        if key not in ("self", "cls")
    ]
    return name + str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def _is_plain(default: Any) -> bool:
    return default is inspect.Parameter.empty or isinstance(default, str | int | float | tuple | None)


def _members(name: str, kind: type) -> Iterator[str]:
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for key, member in vars(kind).items():
        if key.startswith("_") or key in fields:
            continue
        if inspect.isroutine(getattr(kind, key)) and not hasattr(member, "attrname"):
            yield f"#### `{_call(f'{name}.{key}', getattr(kind, key))}`"
        elif isinstance(member, property) or hasattr(member, "attrname"):
            yield f"#### `{name}.{key}`"
        else:
            continue
        yield _markdown(inspect.getdoc(getattr(kind, key)) or "")


def api_reference() -> str:
    """Every name of `mnstream`, `mnstream.analysis` and `mnstream.testing`."""
    parts = ["# API reference", _NOTICE, "These names, and the [blocks](blocks.md), stay valid in later releases."]
    for module in (mnstream, mnstream.analysis, mnstream.testing):
        parts.append(f"## {module.__name__}")
        for name in sorted(module.__all__, key=str.lower):
            if not callable(thing := getattr(module, name)):
                continue
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            parts += [f"### {name}"] if is_error else [f"### {name}", f"`{_call(name, thing)}`"]
            parts.append(_markdown(inspect.getdoc(thing) or ""))
            if inspect.isclass(thing):
                parts += _members(name, thing)
    return "\n\n".join(parts) + "\n"


def block_reference() -> str:
    """Every block that mnstream ships."""
    parts = [
        "# Block reference",
        _NOTICE,
        "`mnstream blocks NAME` prints the same. In Python, `bp_decoder` is `mnstream.blocks.BpDecoder`. `code` is a"
        " shipped name or a file. A live parameter can be changed with `mnstream set`.",
    ]
    shipped = [block for block in describe_all() if block["purpose"] != PURPOSES["other"]]
    groups = {purpose: list(group) for purpose, group in groupby(shipped, lambda block: block["purpose"])}
    index = [
        (purpose, ", ".join("[{name}](#{name})".format(**each) for each in group)) for purpose, group in groups.items()
    ]
    parts.append(_table([("Purpose", "Blocks"), *index]))
    for purpose, group in groups.items():
        parts.append(f"## {purpose}")
        for block in group:
            parts += [f"### {block['name']}", _markdown(block["text"])]
            sides = {"In": block["inputs"], "Out": block["outputs"]}
            parts.append(" ".join(f"{side}: {', '.join(ports)}." for side, ports in sides.items() if ports))
            if rows := [(f"`{row['name']}`", row["type"], row["default"], row["note"]) for row in block["parameters"]]:
                parts.append(_table([("Parameter", "Type", "Default", "Notes"), *rows]))
    return "\n\n".join(parts) + "\n"


def _table(rows: list[Any]) -> str:
    lines = [" | ".join(["", *(cell.replace("|", "\\|") for cell in row), ""]).strip() for row in rows]
    return re.sub(" +", " ", "\n".join([lines[0], "|-" * len(rows[0]) + "|", *lines[1:]]))


def _commands(group: click.Group, context: click.Context) -> Iterator[str]:
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        inner = click.Context(command, context, name, terminal_width=110)
        yield from (f"## {inner.command_path}", f"```\n{command.get_help(inner)}\n```")
        if isinstance(command, click.Group):
            yield from _commands(command, inner)


def command_reference() -> str:
    """What `--help` prints for each command."""
    context = click.Context(cli, info_name="mnstream", **cli.context_settings)
    return "\n\n".join(["# Command reference", _NOTICE, inspect.cleandoc(cli.help), *_commands(cli, context)]) + "\n"


def tag_reference() -> str:
    """The tags in tags.toml."""
    parts = ["# Tag reference", _NOTICE, "A tag is one number for each frame, or for each row of samples."]
    for subject, tags in tomllib.loads((DOCS / "tags.toml").read_text("utf-8")).items():
        rows = [(f"`{name}`", *cells) for name, cells in tags.items()]
        parts += [f"## {subject}", _table([("Tag", "Set by", "Meaning"), *rows])]
    return "\n\n".join(parts) + "\n"


def _stored(name: str) -> list[list[str]]:
    return json.loads((DOCS / "results" / "tables" / f"{name}.json").read_text("utf-8"))["rows"]


def with_tables(page: Path) -> str:
    """A results page, with the benchmark's table under each <!-- table: NAME -->."""
    return re.sub(
        r"(<!-- table: (\S+) -->\n)(\|.*\n)*",
        lambda found: f"{found[1]}{_table(_stored(found[2]))}\n",
        page.read_text("utf-8"),
    )


def _with_files(page: str) -> str:
    return _pages["with_files"]((DOCS / page).read_text("utf-8"))


PAGES = {
    "reference/api.md": api_reference,
    "reference/blocks.md": block_reference,
    "reference/commands.md": command_reference,
    "reference/tags.md": tag_reference,
}
PAGES |= {f"results/{page.name}": partial(with_tables, page) for page in sorted(DOCS.glob("results/*.md"))}
_pages = runpy.run_path(str(DOCS / "pages.py"))
PAGES |= {page: partial(_with_files, page) for page in _pages["RUNNABLE"]}

if __name__ == "__main__":
    for page, write in PAGES.items():
        (DOCS / page).write_text(write(), "utf-8")
    runpy.run_path(str(DOCS / "diagrams.py"), run_name="__main__")
