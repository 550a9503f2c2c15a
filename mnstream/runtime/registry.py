"""Finding a block class: by its entry point, its import path, or its file."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from mnstream.errors import InputError, suggest
from mnstream.runtime.block import Block
from mnstream.support.user_code import load_object

GROUP = "mnstream.blocks"


@cache
def registered() -> dict[str, EntryPoint]:
    """The block types of all installed packages, by name."""
    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def find_block(name: str, folder: Path = Path(), others: Iterable[str] = ()) -> type[Block]:
    """`name` is registered, or "module:Class", or "file.py:Class". Modules and files may lie in `folder`.

    `others` are further names to suggest for a misspelt one.
    """
    if ":" not in name and "." not in name:
        name = name if name in registered() else name.lower()
        if name not in registered():
            raise InputError(f'unknown block type "{name}"; {suggest(name, [*registered(), *others])}')
        try:
            found = registered()[name].load()
        except (Exception, SystemExit) as error:
            raise InputError(f'cannot load block type "{name}": {type(error).__name__}: {error}') from None
    else:
        found = load_object(name, "block type", folder)
    if not (isinstance(found, type) and issubclass(found, Block)):
        raise InputError(f'"{name}" is no block type; name a subclass of mnstream.Block')
    return found
