"""Layered sum-product without limits on the LLRs, for the rare frame where clipping them may have mattered.

A check sends φ(Σ φ(|L|)) over its other edges, with φ(x) = −ln tanh(x/2). Where φ underflows, the least
|L| is the answer to within rounding. No message is ever subtracted, so a huge LLR swallows no small one.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from mnstream.support.compiled import inline, kernel

_CERTAIN = 1e100  # Stands for infinity, far above every finite float32.
_UNDECIDED = 0.01


def decode_unsaturated(matrix: csr_array, llr: np.ndarray, iterations: int) -> tuple[np.ndarray, bool, int]:
    """One frame's a posteriori LLRs, whether they are a codeword that keeps every certain bit, and the iterations."""
    channel = np.nan_to_num(llr.astype(np.float64), nan=0.0, posinf=_CERTAIN, neginf=-_CERTAIN)
    column_edges = np.argsort(matrix.indices, kind="stable")
    column_starts = np.searchsorted(matrix.indices[column_edges], np.arange(matrix.shape[1] + 1))
    beliefs = np.empty_like(channel)
    graph = (matrix.indptr, matrix.indices, column_starts, column_edges)
    solved, spent = _decode(graph, channel, beliefs, np.zeros((3, matrix.nnz)), iterations)
    return beliefs, solved, spent


@inline
def _phi(x: float) -> float:
    return math.log1p(2 / math.expm1(x)) if x > 0 else math.inf


@inline
def _belief(graph: tuple[np.ndarray, ...], channel: np.ndarray, messages: np.ndarray, column: int, skip: int) -> float:
    total = channel[column]
    if abs(total) < _CERTAIN:
        for at in range(graph[2][column], graph[2][column + 1]):
            total += messages[graph[3][at]] if graph[3][at] != skip else 0.0
    return float(min(max(total, -_CERTAIN), _CERTAIN))


@kernel
def _decode(
    graph: tuple[np.ndarray, ...], channel: np.ndarray, beliefs: np.ndarray, space: np.ndarray, iterations: int
) -> tuple[bool, int]:
    starts, columns = graph[0], graph[1]
    messages, incoming, phis = space[0], space[1], space[2]
    for iteration in range(1, iterations + 1):
        for check in range(len(starts) - 1):
            edges = range(starts[check], starts[check + 1])
            for edge in edges:
                incoming[edge] = _belief(graph, channel, messages, columns[edge], edge)
                phis[edge] = _phi(abs(incoming[edge]))
            for edge in edges:
                total, least, negative = 0.0, _CERTAIN, False
                for other in edges:
                    if other != edge:
                        total, least = total + phis[other], min(least, abs(incoming[other]))
                        negative ^= incoming[other] < 0
                size = min(_phi(total), least)
                messages[edge] = -size if negative else size
        for column in range(len(channel)):
            beliefs[column] = _belief(graph, channel, messages, column, -1)
        solved = True
        for check in range(len(starts) - 1):
            parity = False
            for edge in range(starts[check], starts[check + 1]):
                parity ^= beliefs[columns[edge]] < 0
                solved &= abs(beliefs[columns[edge]]) > _UNDECIDED
            solved &= not parity
        if solved:
            return True, iteration
    return False, iterations
