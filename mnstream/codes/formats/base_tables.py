"""Base matrices in two other notations: as a table of shifts, and under a header with their size."""

import logging
import re

import numpy as np

from mnstream.codes.formats.number_lines import NumberLines, content_lines
from mnstream.codes.protograph import MAX_BASE_COLUMNS, Protograph
from mnstream.errors import InputError

log = logging.getLogger("mnstream")
_KEYWORD = re.compile(r"^[ \t#%/]*(dense|sparse)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_TRANSMITTED = re.compile(r"^[ \t]*transmitted_bits\b(.*)$", re.MULTILINE | re.IGNORECASE)


def counts_of_shifts(text: str) -> np.ndarray | None:
    """The base matrix of a table of shifts, in which −1 or a dash is an empty block. A single −1 is a slip."""
    rows = [cells for _, cells in content_lines(text)]
    if sum(row.count("-1") for row in rows) < 2 or not all(
        re.fullmatch(r"-1|[0-9]+", cell) for row in rows for cell in row
    ):
        return None
    if len(rows[0]) == 3 and rows[0][:2] == [str(len(rows[-1])), str(len(rows) - 1)]:  # The first line of a .qc file.
        rows = rows[1:]
    if len({len(row) for row in rows}) > 1:
        raise InputError("this table of shifts has rows of different lengths; write -1 for each empty block")
    log.info("this is read as a table of shifts, with an edge for each shift and none for -1")
    return (np.array(rows) != "-1").astype(np.int64)


def parse_sized_base(text: str) -> Protograph | None:
    """An ordinary code as ProtographLDPC writes it: "checks bits", perhaps "transmitted_bits …", a keyword, entries."""
    keyword = _KEYWORD.search(text)
    transmitted = _TRANSMITTED.search(text)
    lines = NumberLines(_TRANSMITTED.sub("", _KEYWORD.sub("", text)))
    heading = [cells for _, cells in content_lines(_TRANSMITTED.sub("", text[: keyword.start()] if keyword else text))]
    if not keyword:
        _refuse_bare_header(heading)
    if not keyword or [len(cells) for cells in heading] != [2]:
        return None
    checks, bits = lines.take("the numbers of checks and bits", 2)
    if not 0 < checks < bits <= MAX_BASE_COLUMNS:
        raise lines.error(f"give fewer checks than bits, and up to {MAX_BASE_COLUMNS} bits")
    if keyword[1].lower() == "dense":
        counts = np.array([lines.take(f"row {row + 1}", bits) for row in range(checks)])
        lines.finish()
    else:
        counts = _sparse_counts(lines, checks, bits)
    sent = set(map(int, re.findall(r"[0-9]{1,9}", transmitted[1].partition("#")[0]))) if transmitted else None
    return Protograph.plain(counts, [] if sent is None else [bit for bit in range(bits) if bit + 1 not in sent])


def _sparse_counts(lines: NumberLines, checks: int, bits: int) -> np.ndarray:
    counts = np.zeros((checks, bits), np.int64)
    while (entry := lines.optional()) is not None:
        if len(entry) != 3 or not (1 <= entry[0] <= checks and 1 <= entry[1] <= bits):
            raise lines.error(f"write a check from 1 to {checks}, a bit from 1 to {bits}, and their number of edges")
        counts[entry[0] - 1, entry[1] - 1] = entry[2]
    return counts


def _refuse_bare_header(rows: list[list[str]]) -> None:
    """Without its keyword, such a header would pass for numbers above the columns."""
    if len(rows) < 2 or len(rows[0]) != 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for row in rows for cell in row):
        return
    checks, bits = map(int, rows[0])
    if all(len(row) == 3 and 0 < int(row[0]) <= checks and 0 < int(row[1]) <= bits for row in rows[1:]):
        raise InputError(
            f'"{checks} {bits}" may be the size of the matrix, above lines of check, bit and edges; if so, put a line'
            ' "sparse" under it, and if not, remove it'
        )
