"""The codewords that are nearly as likely as the one that BP has found.

A frame of shaped QAM in the error floor decodes to a wrong codeword, a few bits from the right one. Its composition
gives it away. When BP stops, those bits are among the least certain, and forcing one of them leads to the other word.
"""

from collections.abc import Iterator

import numpy as np

from mnstream.decoding.decoder import Decoder

_TRIES, _ITERATIONS = 24, 30
_FORCED_LLR = 13.0  # The decoder would take a larger one for a certainty, which is slow.


def runners_up(decoder: Decoder, llr: np.ndarray) -> Iterator[np.ndarray]:
    """A few codewords, about the likeliest first, from the LLRs of all columns of one frame."""
    columns, no_prior = len(llr), np.zeros(1, np.float32)
    beliefs = np.log(decoder._run(llr[None], no_prior, 0, columns, iterations=_ITERATIONS).ratios[0])
    certainty = np.abs(beliefs)
    for _ in range(_TRIES):
        forced, weakest = llr.copy(), certainty.argmin()
        forced[weakest], certainty[weakest] = -np.copysign(_FORCED_LLR, beliefs[weakest]), np.inf
        job = decoder._run(forced[None], no_prior, columns, 0, iterations=_ITERATIONS)
        if job.converged[0]:
            certainty[job.bits[0] != (beliefs < 0)] = np.inf  # Any of these would lead to the same word again.
            yield job.bits[0]
