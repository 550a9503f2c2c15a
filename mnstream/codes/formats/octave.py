"""Octave's text format: variables one after another, each under lines such as "# name: H" and "# rows: 3"."""

import re

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.formats.dense import parse_dense
from mnstream.codes.formats.number_lines import NumberLines
from mnstream.codes.sparse import check_size, from_edges
from mnstream.errors import InputError, located

VARIABLE = re.compile(r"^[#%] name: *(\w+) *\n[#%] type: *(?:global )?(.*)$", re.MULTILINE)


def parse_octave(text: str) -> csr_array:
    """The variable H, or else the only matrix."""
    heads = list(VARIABLE.finditer(text))
    stops = [head.start() for head in heads[1:]] + [len(text)]
    bodies = {
        head[1]: text[head.start() : stop] for head, stop in zip(heads, stops, strict=True) if "matrix" in head[2]
    }
    shapes = {name: (_count(body, "rows"), _count(body, "columns")) for name, body in bodies.items()}
    names = [name for name in bodies if name == "H"] or [name for name in bodies if min(shapes[name]) > 1]
    if len(names) != 1:
        raise InputError(f"it holds the matrices: {', '.join(names)[:200] or 'none'}; name the parity-check matrix H")
    name = names[0]
    body = "\n" * text.count("\n", 0, text.index(bodies[name])) + bodies[name]  # So that lines keep their numbers.
    with located(f"variable {name}"):
        check_size(*shapes[name])
        matrix = _sparse(body, shapes[name]) if re.search(r"^[#%] nnz:", body, re.MULTILINE) else parse_dense(body)
        if matrix.shape != shapes[name]:
            raise InputError(
                "it has {} × {} entries, and should have {} × {}; save it again".format(*matrix.shape, *shapes[name])
            )
    return matrix


def _count(body: str, what: str) -> int:
    found = re.search(rf"^[#%] {what}: *([0-9]{{1,12}})", body[:1000], re.MULTILINE)
    return int(found[1]) if found else 0


def _sparse(body: str, shape: tuple[int, int]) -> csr_array:
    """Each line is a row, a column and a value, counted from 1."""
    count = _count(body.lstrip("\n"), "nnz")
    check_size(*shape, count)
    lines = NumberLines(body)
    edges = []
    for _ in range(count):
        row, column, value = lines.take("a row, a column and a value", 3)
        if not (1 <= row <= shape[0] and 1 <= column <= shape[1] and value == 1):
            raise lines.error(f"this is no 1 within {shape[0]} × {shape[1]}; save a binary matrix")
        edges.append((row - 1, column - 1))
    lines.finish()
    rows, columns = np.array(edges, np.int64).reshape(-1, 2).T
    return from_edges(rows, columns, shape)
