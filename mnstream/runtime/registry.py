"""Finding a block class: by its entry point, its import path, or its file."""

import importlib
import importlib.util
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from mnstream.errors import InputError, suggest
from mnstream.runtime.block import Block

GROUP = "mnstream.blocks"


@cache
def registered() -> dict[str, EntryPoint]:
    """The block types of all installed packages, by name."""
    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def find_block(name: str, folder: Path = Path(), others: Iterable[str] = ()) -> type[Block]:
    """`name` is registered, or "module:Class", or "file.py:Class". Modules and files may lie in `folder`.

    `others` are further names to suggest for a misspelt one.
    """
    module, _, attribute = name.rpartition(":" if ":" in name else ".")
    if not module:
        name = name if name in registered() else name.lower()
        if name not in registered():
            raise InputError(f'unknown block type "{name}"; {suggest(name, [*registered(), *others])}')
    try:
        found = getattr(_import(module, folder), attribute) if module else registered()[name].load()
    except (Exception, SystemExit) as error:
        raise InputError(f'cannot load block type "{name}": {type(error).__name__}: {error}') from None
    if not (isinstance(found, type) and issubclass(found, Block)):
        raise InputError(f'"{name}" is no block type; name a subclass of mnstream.Block')
    return found


def _import(module: str, folder: Path) -> ModuleType:
    if not module.endswith(".py"):
        sys.path += [str(place) for place in (folder.resolve(), Path.cwd()) if str(place) not in sys.path]
        importlib.invalidate_caches()
        return importlib.import_module(module)
    path = (folder / module).resolve(strict=True)
    name = path.stem
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name += "_"
    if name not in sys.modules:
        sys.path.append(str(path.parent))
        specification = importlib.util.spec_from_file_location(name, path)
        assert specification and specification.loader
        sys.modules[name] = importlib.util.module_from_spec(specification)
        try:
            specification.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
