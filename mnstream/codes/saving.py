"""Writing a code or a matrix, in the format that the file's name asks for."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.codes.catalog import load_code, parity_check_of
from mnstream.codes.code import Code
from mnstream.codes.formats.code_file import CodeFile
from mnstream.codes.formats.matrix_files import SUFFIXES, check_matrix_name, format_matrix
from mnstream.codes.roles import KNOWN, PUNCTURED, describe_columns
from mnstream.errors import located
from mnstream.support.files import (
    PathLike,
    atomic_write,
    check_same_format,
    check_suffix,
    check_writable,
    write_versioned,
)

log = logging.getLogger("mnstream")


def write_matrix(
    path: PathLike, matrix: Any, *, padded: bool = True, transmitted: np.ndarray | None = None, force: bool = False
) -> None:
    """Write .alist, .qc, .mtx, .npz, .mat, or a dense .txt, .csv or .tsv, as the name says.

    An alist's lists are `padded` with zeros or not. Only .qc holds the mask of the `transmitted` columns.
    Without `force`, a file of another kind is not replaced.
    """
    checked = parity_check_of(matrix)
    with located(path):
        content = format_matrix(checked, Path(path).suffix.lower(), padded, transmitted)
    check_matrix_name(path, force)
    with atomic_write(path) as file:
        file.write(content)


def check_code_name(path: PathLike, force: bool = False) -> None:
    """Refuse a name that promises a format which we do not write or, without `force`, is another kind of file's."""
    check_suffix(path, "a code", (".json", *SUFFIXES))
    check_writable(path)
    if Path(path).suffix.lower() in SUFFIXES:
        check_matrix_name(path, force)
    else:
        check_same_format(path, "mnstream-code", force)


def save_code(path: PathLike, code: Code | PathLike, *, padded: bool = True, force: bool = False) -> None:
    """Write a code in the format that the name's ending says, and in our own under .json or any other name.

    Only our own holds everything. For the others, a warning says what is left out and how to restore it.
    Without `force`, a file of another kind is not replaced.
    """
    code, suffix = load_code(code), Path(path).suffix.lower()
    check_code_name(path, force)
    if suffix not in SUFFIXES:
        write_versioned(path, CodeFile.of(code), force)
        return
    code.check_block_code(f"the {suffix} format, unlike .json,")
    transmitted = code.transmitted if suffix == ".qc" else None
    write_matrix(path, code.parity_check, padded=padded, transmitted=transmitted, force=force)
    roles = code.column_roles
    flags = {"--puncture": (roles == PUNCTURED) & code.is_plain & (suffix != ".qc"), "--shorten": roles == KNOWN}
    restore = [f"{flag} {describe_columns(np.flatnonzero(mask))}" for flag, mask in flags.items() if mask.any()]
    if restore:
        log.warning("%s has no place for the columns' roles; restore them with --plain %s", path, " ".join(restore))
    if code.profile or code.coset or roles.max() > 1:
        log.warning("%s has no place for rate profiles, a coset or repeated bits; a .json file keeps them", path)
