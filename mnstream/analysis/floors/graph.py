"""The Tanner graph that a code's decoder works on at one rate."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.circulants import find_circulants
from mnstream.codes.code import Code
from mnstream.coding.rate_profile import frame_columns
from mnstream.coding.schemes import scheme_of
from mnstream.coding.subcode import Subcode


class CodeGraph(NamedTuple):
    """The matrix that is searched, and what a one in each of its columns means."""

    matrix: csr_array
    size: int  # Of its circulants.
    columns: np.ndarray  # In the code's own matrix.
    is_input: np.ndarray
    times_sent: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, code: Code, k: int | None) -> "CodeGraph":
        """That of a message length; by default the largest."""
        everything = np.arange(len(code.column_roles))
        if not (code.is_plain or code.profile):
            circulants = code.circulants or find_circulants(code.parity_check, dividing=code.h)
            size = circulants.size if circulants and code.h % circulants.size == 0 else 1
            return cls(code.parity_check, size, everything, everything < code.h, code.column_roles, everything < 0)
        scheme, circulants = scheme_of(code), code.circulants or find_circulants(code.parity_check)
        fill, size = (
            scheme.filling(scheme.settings[-1] if k is None else scheme.for_k(k)),
            circulants.size if circulants else 1,
        )
        subcode = Subcode.of(code, fill, size)
        places = np.arange(len(subcode.columns))
        known, is_input = np.isin(places, subcode.known), np.isin(subcode.columns, code.input_columns)
        times_sent = np.bincount(frame_columns(code, fill), minlength=len(everything))[subcode.columns]
        is_input = places < subcode.matched if fill.matched else is_input & ~known
        return cls(
            subcode.matrix(code), 1 if subcode.matched % size else size, subcode.columns, is_input, times_sent, known
        )
