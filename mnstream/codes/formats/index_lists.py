"""Matrices as bare lists of numbers: the bits of each check, or DVB-S2's table of parity addresses."""

import logging

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.formats.number_lines import NumberLines
from mnstream.codes.sparse import check_size, from_edges
from mnstream.codes.standards.dvbs2 import GROUP, LENGTHS, matrix_from_addresses
from mnstream.errors import InputError

log = logging.getLogger("mnstream")


def parse_index_lists(text: str, name: object) -> csr_array | None:
    """The matrix, if the numbers fit one of the two readings. Neither has a header, so the one taken is stated."""
    try:
        lines = list(iter(NumberLines(text).optional, None))
    except InputError:
        return None
    if len(lines) < 2 or any(min(line) < 0 or len(set(line)) < len(line) for line in lines):
        return None
    numbers = np.concatenate(lines)
    first, last = int(numbers.min()), int(numbers.max())
    columns = last + 1 - first
    if first <= 1 and columns > max(len(lines), *map(len, lines)) and len(np.unique(numbers)) == columns:
        log.info("%s is read as a line for each check, with the numbers of its bits from %d", name, first)
        check_size(len(lines), columns, len(numbers))
        rows = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        return from_edges(rows, numbers - first, (len(lines), columns))
    for n in LENGTHS:
        checks = n - GROUP * len(lines)
        if 0.8 * checks < last < checks and len(lines) >= 8:
            log.info("%s is read as DVB-S2's table of parity addresses, for n = %d and k = %d", name, n, n - checks)
            return matrix_from_addresses(lines, n)
    if len(set(map(len, lines))) > 1 and last > 2 * max(map(len, lines)):
        raise InputError(
            "it looks like lists of indices, but they neither name every bit of a code nor fit a DVB-S2 frame;"
            " complete them, or write the matrix as .alist"
        )
    return None
