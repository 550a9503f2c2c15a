import hashlib
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mnstream import Codec, InputError, Matcher


def every_word(length):
    return np.array(list(itertools.product((0, 1), repeat=length)), np.uint8).reshape(2**length, length)


def lexicographic_rank(word):
    ones, rank = int(word.sum()), 0
    for at in np.flatnonzero(word).tolist():
        rank, ones = rank + math.comb(len(word) - at - 1, ones), ones - 1
    return rank


@pytest.mark.parametrize("h", range(2, 15))
def test_exactly_the_image_is_valid(h):
    matcher, words = Matcher(h), every_word(h)
    for weight in range(1, h):
        messages = every_word(matcher.k(weight))
        image = matcher.match(messages, weight)
        assert (image.sum(axis=1) == weight).all()
        found, valid = matcher.dematch(words, weight)
        assert np.array_equal(words[valid], image)
        assert np.array_equal(found[valid], messages)


@given(st.integers(2, 3000), st.data())
def test_against_big_integers(h, data):
    weight, matcher = data.draw(st.integers(1, h - 1)), Matcher(h)
    k, count = matcher.k(weight), math.comb(h, weight)
    assert count.bit_length() - 1 - k in (0, 1)
    number = data.draw(st.sampled_from([0, 2**k - 1, 2 ** (k - 1)]) | st.integers(0, 2**k - 1))
    message = np.array([int(bit) for bit in f"{number:0{k}b}"], np.uint8)
    word = matcher.match(message, weight)
    found, valid = matcher.dematch(word, weight)
    assert valid and word.sum() == weight and np.array_equal(found, message)
    assert abs(lexicographic_rank(word) - ((2 * number + 1) * count >> k + 1)) <= 1 + (count >> 30)


def test_every_weight_in_one_batch_and_the_mapping_never_changes():
    matcher, weights = Matcher(600), np.arange(1, 600)
    stream = np.frombuffer(hashlib.shake_128(b"mnstream").digest(599 * 595), np.uint8).reshape(599, 595) & 1
    messages = stream & (np.arange(595) < np.array([matcher.k(weight) for weight in weights])[:, None])
    words = matcher.match(messages, weights)
    found, valid = matcher.dematch(words, weights)
    assert valid.all() and np.array_equal(found, messages)
    assert hashlib.sha256(words.tobytes()).hexdigest()[:16] == "37eea27a4b55cf51"


@pytest.mark.parametrize(("rate", "weight"), [(0.5, 300), (0.4, 146), (0.3, 88), (0.2, 48), (0.1, 19)])
def test_rates(rate, weight):
    codec = Codec("b12-1200", rate)
    assert (codec.weight, codec.k) == (weight, math.comb(600, weight).bit_length() - 1)


@pytest.mark.parametrize(
    ("message", "weight", "cause"), [([0, 1], 2, "k = 3"), ([0, 1, 2], 2, "0 and 1"), ([0], 6, "from 1 to 5")]
)
def test_refusals(message, weight, cause):
    with pytest.raises(InputError, match=cause):
        Matcher(6).match(message, weight)
