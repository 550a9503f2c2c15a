"""Matrix Market files, through SciPy."""

import io
import re

import numpy as np
import scipy  # It loads a subpackage on first use, which keeps the start short.
from scipy.sparse import coo_array, csr_array

from mnstream.codes.formats.dense import MAX_DENSE_ENTRIES
from mnstream.codes.sparse import as_parity_check, check_size
from mnstream.errors import InputError

BANNER = re.compile(r"^\s*%%?MatrixMarket[ \t]+(.*)", re.IGNORECASE | re.MULTILINE)
_NUMBERS = re.compile(r"(?:[-+]?\d{1,20}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,3})?(?: |$))+")


def parse_matrix_market(text: str) -> csr_array:
    """SciPy's parser is strict and compiled, so it gets a tidied text whose sizes have been checked."""
    banner = BANNER.search(text)
    kind = banner[1].lower().replace(",", " ").split() if banner else []
    if not banner or len(kind) != 4:
        raise InputError('it lacks a first line such as "%%MatrixMarket matrix coordinate integer general"; add one')
    lines = []
    for number, line in enumerate(text[banner.end() :].split("\n"), text.count("\n", 0, banner.end()) + 1):
        if line := " ".join(re.split("[%#]", line)[0].replace(",", " ").replace(";", " ").split()):
            if not _NUMBERS.fullmatch(line):
                raise InputError(f"line {number} holds something other than numbers; start a comment with %")
            lines.append(line)
    tidy = "\n".join([f"%%MatrixMarket {' '.join(kind)}", *lines, ""]).encode()
    try:
        rows, columns, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(tidy))
        check_size(rows, columns, entries if layout == "coordinate" else 0)
        if layout == "array" and rows * columns > min(MAX_DENSE_ENTRIES, 2 * len(lines) + rows):
            raise InputError(f"it claims {rows:,} × {columns:,} entries and holds {len(lines) - 1:,}; it is cut short")
        if kind[3] != "general" and rows != columns:
            raise InputError(f'a {kind[3]} matrix is square; write "general" in the first line')
        matrix = scipy.io.mmread(io.BytesIO(tidy))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError, IndexError) as error:
        raise InputError(f"not valid Matrix Market, counting lines without comments: {error}") from None
    return as_parity_check(matrix)


def format_matrix_market(matrix: csr_array) -> bytes:
    """Coordinates, with integer entries."""
    file = io.BytesIO()
    scipy.io.mmwrite(file, coo_array(matrix.astype(np.int32)), symmetry="general")
    return file.getvalue()
