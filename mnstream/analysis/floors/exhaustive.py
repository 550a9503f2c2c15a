"""Decoders and the spectrum by trying every word, for codes short enough: the paper's yardsticks."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mnstream.analysis.floors.codewords import Spectrum
from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.encoder import encode_words
from mnstream.errors import InputError, check_count
from mnstream.shaping.weights import prior_llr
from mnstream.support.arrays import as_bits, as_frames, shaped_like
from mnstream.support.files import PathLike

MAX_H, MAX_N = 20, 256
_METRICS_AT_ONCE = 1 << 22


def _codebook(code: Code) -> tuple[np.ndarray, np.ndarray]:
    if code.h > MAX_H or code.n > MAX_N:
        raise InputError(
            f"{code.name} has 2^{code.h} words of {code.n} bits; enumeration stops at h = {MAX_H} and n = {MAX_N}"
        )
    numbers = np.arange(1 << code.h, dtype="<u4").view(np.uint8).reshape(-1, 4)
    words = np.unpackbits(numbers, axis=1, count=code.h, bitorder="little")
    return words, encode_words(code, words, np.full(len(words), code.profile.largest_k) if code.profile else None)


def full_spectrum(code: Code | PathLike) -> Spectrum:
    """The input and output weights of all codewords. A code with rate profiles is taken at its largest k."""
    code = load_code(code)
    words, codewords = _codebook(replace(code, coset=False))
    weights = zip(words[1:].sum(axis=1).tolist(), codewords[1:].sum(axis=1).tolist(), strict=True)
    return Spectrum.from_counts(code.h, Counter(weights), complete=True)


def decode_ml(code: Code | PathLike, llr: ArrayLike, weight: int, side: ArrayLike | None = None) -> np.ndarray:
    """The likeliest word v of this weight.

    With `side`, the scrambler's sequence or the a priori channel's output z, the encoder's input was v + z.
    """
    return _decode(load_code(code), llr, weight, side, matched=True)


def decode_mismatched(code: Code | PathLike, llr: ArrayLike, weight: int, side: ArrayLike | None = None) -> np.ndarray:
    """The likeliest word of any weight, with its bits taken as independent: what BP approximates."""
    return _decode(load_code(code), llr, weight, side, matched=False)


def _decode(code: Code, llr: ArrayLike, weight: int, side: ArrayLike | None, matched: bool) -> np.ndarray:
    check_count("weight", weight, 1, code.h - 1)
    frames = np.clip(as_frames(llr, "llr", code.n), -1e9, 1e9)
    sides = np.zeros((len(frames), code.h), np.uint8) if side is None else as_bits(side, "side", code.h)
    if np.isnan(frames).any() or len(sides) != len(frames):
        raise InputError("give LLRs without NaN, and side information for each frame or for none")
    inputs, codewords = _codebook(code)
    best, lowest = np.zeros(len(frames), int), np.full(len(frames), np.inf)
    step = max(_METRICS_AT_ONCE // max(len(frames), code.n), 1)
    for first in range(0, len(inputs), step):
        piece = slice(first, first + step)
        distances = (1.0 - 2 * sides) @ inputs[piece].T + sides.sum(axis=1)[:, None]
        prior = np.where(distances == weight, 0, np.inf) if matched else distances * prior_llr(code.h, weight)
        costs = frames @ codewords[piece].T.astype(float) + prior
        best = np.where(costs.min(axis=1) < lowest, first + costs.argmin(axis=1), best)
        lowest = np.minimum(lowest, costs.min(axis=1))
    return shaped_like(llr, inputs[best] ^ sides)
