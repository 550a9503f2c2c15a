"""The textbook sum-product decoder in float64, to read and to test the tuned one against."""

import numpy as np
from scipy.sparse import csr_array

from mnstream.decoding.decoder import DecoderOutput, Schedule
from mnstream.support.compiled import kernel

_ALMOST_ONE = 1 - 2.0**-53


def decode_plainly(
    matrix: csr_array, llr: np.ndarray, iterations: int = 100, schedule: Schedule = "layered"
) -> DecoderOutput:
    """Sum-product as the textbook has it, in float64. The tests hold the fast decoder against it."""
    beliefs = np.array(llr, np.float64).reshape(-1, matrix.shape[1])
    converged, spent = np.zeros(len(beliefs), bool), np.zeros(len(beliefs), np.int32)
    for frame, belief in enumerate(beliefs):
        messages = np.zeros(matrix.nnz)
        while spent[frame] < iterations and not converged[frame]:
            # Layered decoding sees each update at once; flooding sees the last iteration's beliefs.
            seen = belief if schedule == "layered" else belief.copy()
            converged[frame] = _iterate(matrix.indptr, matrix.indices, seen, belief, messages)
            spent[frame] += 1
    return DecoderOutput((beliefs < 0).astype(np.uint8), converged, spent, beliefs)


@kernel
def _iterate(
    starts: np.ndarray, columns: np.ndarray, seen: np.ndarray, belief: np.ndarray, messages: np.ndarray
) -> bool:
    """Update every check by the tanh rule. Returns whether all checks then hold."""
    tanhs = np.empty(len(messages))
    for check in range(len(starts) - 1):
        edges = range(starts[check], starts[check + 1])
        for edge in edges:
            tanhs[edge] = np.tanh((seen[columns[edge]] - messages[edge]) / 2)
        for edge in edges:
            product = _ALMOST_ONE
            for other in edges:
                product *= tanhs[other] if other != edge else 1.0
            message = 2 * np.arctanh(product)
            belief[columns[edge]] += message - messages[edge]
            messages[edge] = message
    for check in range(len(starts) - 1):
        parity = False
        for edge in range(starts[check], starts[check + 1]):
            parity ^= belief[columns[edge]] < 0
        if parity:
            return False
    return True
