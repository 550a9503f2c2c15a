"""DVB-S2's LDPC codes (ETSI EN 302 307-1, section 5.3.2), from a table of parity addresses."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.code import Code
from mnstream.codes.sparse import from_edges
from mnstream.codes.standards.tables import tables_of

GROUP = 360  # One line of a table serves so many message bits.
LENGTHS = (16200, 64800)


def dvbs2_code(n: int, k: int) -> Code:
    """One of the 21 codes, without the outer BCH code."""
    matrix = matrix_from_addresses(tables_of("dvbs2")[f"{n}-{k}"], n)
    return Code(matrix, f"dvbs2-{n}-{k}", provenance={"standard": "DVB-S2"}, roles=np.ones(n, np.int64))


def matrix_from_addresses(table: Sequence[Sequence[int]], n: int) -> csr_array:
    """Bit m of a group adds to the parity bits at its line's addresses plus m·q. Then the parity is accumulated."""
    k = GROUP * len(table)
    checks = n - k
    addresses = np.concatenate([np.asarray(line) for line in table])
    groups = np.repeat(np.arange(len(table)), [len(line) for line in table])
    steps = np.arange(GROUP)
    rows = (addresses[:, None] + steps * (checks // GROUP)) % checks
    columns = GROUP * groups[:, None] + steps
    parity = np.arange(checks)
    return from_edges(
        np.concatenate([rows.ravel(), parity, parity[1:]]),
        np.concatenate([columns.ravel(), k + parity, k + parity[:-1]]),
        (checks, n),
    )
