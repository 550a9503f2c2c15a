"""The inner encoder: c = v·H1ᵀ·H2⁻ᵀ, by sparse substitution. An ordinary code's is systematic."""

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.code import Code
from mnstream.coding.coset import coset_bits
from mnstream.coding.rate_profile import by_setting, filling
from mnstream.support.arrays import as_bits, shaped_like


def encode_words(code: Code, word: ArrayLike, lengths: np.ndarray | None = None) -> np.ndarray:
    """(frames, h) words to (frames, n) code bits. A code with rate profiles needs each frame's k."""
    code.check_encodable()
    words = as_bits(word, "word", code.h)
    if code.is_plain:
        sent = code.solver.complete(words).take(np.searchsorted(code.unknown_columns, code.sent_columns), axis=1)
    else:
        sent = code.solver.complete(words, first=code.h)
    if code.profile and lengths is not None:
        for k, frames in by_setting(lengths):
            for group in filling(code.profile, k).free:
                if group.replaces is not None:
                    start = group.replaces - code.h
                    sent[frames, start : start + group.size] = words[frames, group.first : group.first + group.size]
    if code.coset:
        sent ^= coset_bits(code.n)
    return shaped_like(word, sent)
