"""Frames of shaped QAM whose likeliest codeword is a wrong one."""

import numpy as np
import pytest

from mnstream import SymbolCodec
from mnstream.analysis import find_spectrum
from mnstream.coding.encoder import encode_words


@pytest.mark.parametrize("precision", ["float32", "mixed"])
@pytest.mark.parametrize("bits", [2.0, 3.4, 6.0])
def test_the_composition_tells_the_right_one_of_two_close_codewords(rng, bits, precision):
    plain, steered = (SymbolCodec("mnq-1200", bits, decoder=name, precision=precision)._codec for name in ("bp", None))
    code, filled = plain.code, plain._scheme.filled(np.full(30, plain._setting))
    light = sorted(find_spectrum(code, k=int(filled[0]), rounds=20).examples, key=len)[:30]
    words = np.zeros((30, code.h), np.uint8)
    for word, columns in zip(words, light, strict=True):
        word[columns[columns < code.h]] = 1
    differs = encode_words(code, words, filled) != encode_words(code, 0 * words, filled)
    message = rng.integers(0, 2, (30, plain.k), np.uint8)
    llr = (1 - 2.0 * plain.encode(message)) * np.where(differs, -0.2, rng.normal(7, 2, differs.shape))
    first, second = plain.decode(llr), steered.decode(llr)
    assert (first.bits != message).any(axis=1).all() and (is_flagged := ~first.ok).sum() > 15
    is_right = (second.bits == message).all(axis=1)
    assert is_right[is_flagged].mean() > 0.9 and (second.ok == is_right)[is_flagged].all()
