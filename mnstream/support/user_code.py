"""Loading a user's own class or function, given as "module:name" or "file.py:name"."""

import importlib
import importlib.util
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from mnstream.errors import InputError


def load_object(name: str, what: str, folder: Path = Path()) -> Any:
    """Modules and files may lie in `folder`. `what` names the object in an error."""
    module, _, attribute = name.rpartition(":" if ":" in name else ".")
    if not module:
        raise InputError(f'{what} is "{name}"; write it as file.py:name or module:name')
    try:
        return getattr(_import(module, folder), attribute)
    except (Exception, SystemExit) as error:
        raise InputError(f'cannot load {what} "{name}": {type(error).__name__}: {error}') from None


def beside(value: Any, folder: Path) -> Any:
    """A value of the form "file.py:name" with the file's whole path, if that lies in `folder`. Others stay."""
    found = re.fullmatch(r"([^\0]{1,200}\.py):(\w+)", value) if isinstance(value, str) else None
    return f"{(folder / found[1]).resolve()}:{found[2]}" if found and (folder / found[1]).is_file() else value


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
