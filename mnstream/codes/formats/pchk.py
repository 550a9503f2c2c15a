"""The binary parity-check files of Radford Neal's LDPC software (https://github.com/radfordneal/LDPC-codes).

They hold little-endian 32-bit numbers: a mark, the rows, the columns, then for each row its negated number and
its columns, all counted from 1, and a final 0.
"""

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.sparse import check_size, from_edges
from mnstream.errors import InputError

MARK = b"\x80P\0\0"


def parse_pchk(content: bytes) -> csr_array:
    """The matrix in a file that starts with MARK."""
    numbers = np.frombuffer(content, "<i4", len(content) // 4).astype(np.int64)
    if len(numbers) < 4 or numbers[-1] != 0:
        raise InputError("this pchk file is cut short; make it again")
    (height, width), entries = numbers[1:3].tolist(), numbers[3:-1]
    check_size(height, width, int(np.count_nonzero(entries > 0)))
    starts_row = entries < 0
    if len(entries) and not (starts_row[0] and entries.all() and -height <= entries.min() <= entries.max() <= width):
        raise InputError(f"this pchk file names a place outside its {height} × {width} matrix; make it again")
    rows = -entries[starts_row][np.cumsum(starts_row) - 1]
    edges = np.unique(np.column_stack([rows, entries])[~starts_row] - 1, axis=0)
    return from_edges(edges[:, 0], edges[:, 1], (height, width))
