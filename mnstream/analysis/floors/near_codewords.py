"""Light words that leave one check unsatisfied. BP cannot leave them, and neither the search for codewords nor that for
small trapping sets finds them.
"""

import time

import numpy as np

from mnstream.analysis.floors.graph import CodeGraph
from mnstream.analysis.floors.trials import LARGEST_SET
from mnstream.decoding.decoder import Decoder
from mnstream.decoding.osd import MOST_COLUMNS

_ITERATIONS = (3, 6, 12)
_UNSENT_LLR, _KNOWN_LLR = 0.2, 13.0


def find_near_codewords(graph: CodeGraph, seconds: float, seed: int) -> list[np.ndarray]:
    """Decode a noisy zero word to a syndrome of weight 1, with OSD. Returns sets of columns, the lightest first."""
    rows, columns = graph.matrix.shape
    if max(rows, columns) > MOST_COLUMNS:
        return []
    rng = np.random.default_rng(seed)
    decoders = [Decoder(graph.matrix, count, osd=1) for count in _ITERATIONS]
    levels = np.where(graph.known, _KNOWN_LLR, np.maximum(graph.times_sent, _UNSENT_LLR))
    degrees = np.bincount(graph.matrix.indices, minlength=columns)
    found: dict[bytes, np.ndarray] = {}
    ends = np.inf
    while time.monotonic() < ends:
        for check in rng.permutation(rows // graph.size) * graph.size:
            llr = levels * rng.uniform(1, 3) * rng.uniform(0.6, 1.4, columns)
            members = graph.matrix.indices[graph.matrix.indptr[check] : graph.matrix.indptr[check + 1]]
            llr[members[degrees[members] == 1]] = _KNOWN_LLR  # Such a bit alone would be the answer.
            word = decoders[rng.integers(len(decoders))].decode(llr, syndrome=np.arange(rows) == check).bits
            if 0 < word.sum() <= 3 * LARGEST_SET:
                found[word.tobytes()] = np.flatnonzero(word)
            ends = min(ends, time.monotonic() + seconds)  # The first word has compiled the kernels.
            if time.monotonic() > ends:
                break
    return sorted(found.values(), key=lambda each: graph.times_sent[each].sum())
