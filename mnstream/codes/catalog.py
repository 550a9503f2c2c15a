"""Finding a code or a base matrix by its shipped name or its path."""

import logging
import math
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.circulants import find_circulants
from mnstream.codes.code import Code
from mnstream.codes.formats.base_text import parse_base
from mnstream.codes.formats.code_file import read_code_file
from mnstream.codes.formats.matrix_files import MAX_FILE_BYTES, read_punctured_matrix
from mnstream.codes.protograph import MAX_BASE_COLUMNS, Protograph
from mnstream.codes.sparse import as_parity_check
from mnstream.codes.standards.names import is_standard_name, standard_code
from mnstream.errors import InputError, located, suggest
from mnstream.support.files import MIB, PathLike, read_bytes, read_text

log = logging.getLogger("mnstream")
DEFAULT_CODE = "mn-1200"
_DATA = Path(__file__).parent / "data"


def shipped_codes() -> list[str]:
    """The names that `load_code` knows."""
    return sorted(path.stem for path in _DATA.glob("*.json"))


def shipped_bases() -> list[str]:
    """The names of the shipped base matrices."""
    return sorted(path.stem for path in _DATA.glob("*.txt"))


def _is_shipped(name: PathLike, shipped: list[str], kind: str) -> bool:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a {kind} is given by a name or a path, not by a {type(name).__name__}")
    if isinstance(name, str) and name.lower() in shipped:
        return True
    if not os.path.lexists(os.path.expanduser(name)):
        raise InputError(f'"{name}" is neither a file nor a shipped {kind}; {suggest(str(name), shipped)}')
    return False


def _is_standard(name: object) -> bool:
    """A file of that name goes first, since it may be older than the name."""
    return is_standard_name(name) and not os.path.isfile(str(name))


def _is_own_format(path: PathLike) -> bool:
    if Path(path).suffix.lower() == ".json":
        return True
    if not os.path.isfile(os.path.expanduser(path)):  # A pipe can be read only once.
        return False
    start = read_bytes(path, MAX_FILE_BYTES)[:400].replace(b"\0", b"")
    return bool(re.match(rb'[\s\xef\xbb\xbf\xfe\xff]*{\s*"format"', start))


@cache
def _shipped_code(name: str) -> Code:
    return read_code_file(_DATA / f"{name}.json", name)


def load_code(name: PathLike | Code, *, plain: bool = False) -> Code:
    """A shipped code, a standard one such as "wifi-648-540" or "nr-1200-360", or one from a file.

    With `plain`, as an ordinary LDPC code.

    A bare n × (h + n) matrix is a MacKay-Neal code with its first h columns punctured, unless `plain` is
    set or the file has another puncturing pattern.

    >>> load_code("mn-1200").n
    1200
    """
    if isinstance(name, Code):
        code = name
    elif _is_standard(name):
        code = standard_code(str(name).lower())
    elif _is_shipped(name, shipped_codes(), "code"):
        code = _shipped_code(str(name).lower())
    elif _is_own_format(name):
        code = read_code_file(name, str(name))
    else:
        matrix, transmitted = read_punctured_matrix(name)
        rows, columns = matrix.shape
        if transmitted is None:
            code = Code(matrix, str(name), roles=np.ones(columns, np.int64) if plain else None)
            if not plain:
                _state_assumption(str(name), columns - rows, columns)
            return code
        is_mackay_neal = np.array_equal(transmitted, np.arange(columns) >= columns - rows) and columns > rows
        code = Code(matrix, str(name), roles=None if is_mackay_neal else transmitted)
    return code.plain() if plain else code


@cache
def _state_assumption(name: str, punctured: int, columns: int) -> None:
    """Once, since every block of a graph loads the code."""
    log.info(
        "%s is taken for a MacKay-Neal code with the first %d of its %d columns punctured; use --plain for an"
        " ordinary code",
        name,
        punctured,
        columns,
    )


def parity_check_of(given: Any) -> csr_array:
    """The matrix of a code, of its name or file, or of a sparse or dense array."""
    if isinstance(given, Code):
        given.check_block_code("work on one plain matrix")
        return given.parity_check
    if isinstance(given, str | os.PathLike):
        return load_code(given, plain=True).parity_check
    return as_parity_check(given)


def names_a_code(name: PathLike | Code) -> bool:
    """Whether this is a code, a shipped one's name, or a file of our own format."""
    is_file = isinstance(name, str | os.PathLike) and os.path.isfile(os.path.expanduser(name))
    is_known = _is_standard(name) or str(name).lower() in shipped_codes()
    return isinstance(name, Code) or is_known or (is_file and _is_own_format(name))


def load_base_or_code(name: PathLike | Protograph | Code) -> Protograph | Code:
    """A code if the name is that of one, and a base matrix otherwise."""
    return load_code(name) if not isinstance(name, Protograph) and names_a_code(name) else load_base(name)


def load_base(name: PathLike | Protograph | Code, punctured: int | None = None, *, plain: bool = False) -> Protograph:
    """A shipped base matrix, one from a text file, or that of a lifted code. With `plain`, an ordinary code's.

    >>> load_base("b12").matrix.shape
    (4, 6)
    """
    if isinstance(name, Protograph):
        base = name
    elif names_a_code(name):
        code = load_code(name)
        if code.base is None and "standard" in code.provenance:
            raise InputError(f"{code.name} has no base matrix here; `mnstream simulate` measures it")
        if code.base is None:
            raise InputError(
                f"{code.name}: this code was not lifted here, so it has no base matrix; give a file of rows"
            )
        base = code.base
    else:
        assert not isinstance(name, Code)
        path = _DATA / f"{str(name).lower()}.txt" if _is_shipped(name, shipped_bases(), "base matrix") else name
        if Path(path).suffix.lower() in (".alist", ".qc", ".mtx", ".npz", ".npy", ".mat", ".pchk"):
            return _base_of_matrix(load_code(path, plain=plain))
        text = read_text(path, MIB)
        with located(name):
            return parse_base(text, punctured, plain=plain)
    return Protograph.plain(base) if plain else base


def _base_of_matrix(code: Code) -> Protograph:
    """The base matrix that a quasi-cyclic matrix is a lifting of. A small matrix is its own."""
    roles = code.column_roles
    circulants = find_circulants(code.parity_check, dividing=math.gcd(*np.flatnonzero(np.diff(roles)) + 1))
    size = circulants.size if circulants else 1
    if len(roles) // size > MAX_BASE_COLUMNS:
        raise InputError(f"{code.name} is no lifting of a base matrix of up to {MAX_BASE_COLUMNS} columns; give one")
    counts = circulants.counts() if circulants else code.parity_check.toarray()
    with located(code.name):
        return Protograph(counts, 0, roles=roles[::size]) if code.is_plain else Protograph(counts, code.h // size)
