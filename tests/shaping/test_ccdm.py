import hashlib
import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mnstream import CompositionMatcher, InputError, Matcher
from mnstream.shaping.compositions import composition_for


def count(composition):
    return math.factorial(sum(composition)) // math.prod(map(math.factorial, composition))


def rank(word, composition):
    """Its place in lexicographic order, in big integers."""
    left, place = list(composition), 0
    for letter in word:
        place += count(left) * sum(left[:letter]) // sum(left)
        left[letter] -= 1
    return place


@given(st.lists(st.integers(0, 12), min_size=2, max_size=16), st.integers(0, 10**6))
def test_against_big_integer_arithmetic(composition, seed):
    assume(count(composition) > 3)
    matcher = CompositionMatcher(composition)
    messages = np.vstack(
        [np.random.default_rng(seed).integers(0, 2, (2, matcher.k)), [[0], [1]] * np.ones(matcher.k, int)]
    )
    words = matcher.match(messages)
    assert count(composition).bit_length() - 1 - matcher.k in (0, 1)
    for message, word in zip(messages, words, strict=True):
        assert np.bincount(word, minlength=len(composition)).tolist() == composition
        ideal = int("".join(map(str, message)), 2) * count(composition) >> matcher.k
        # The matcher rounds each step to about 50 bits.
        assert abs(rank(word.tolist(), composition) - ideal) <= 2 + (count(composition) >> 40)
    back, valid = matcher.dematch(words)
    assert valid.all() and (back == messages).all()


def test_exactly_the_words_that_it_makes_are_valid():
    matcher = CompositionMatcher([3, 2, 2])
    words = np.array(list(itertools.product(range(3), repeat=7)))
    messages, valid = matcher.dematch(words)
    assert valid.sum() == 2**matcher.k and (matcher.match(messages[valid]) == words[valid]).all()


def test_two_letters_give_the_binary_mapping(rng):
    messages = rng.integers(0, 2, (20, 356), np.uint8)
    assert (CompositionMatcher([512, 88]).match(messages) == Matcher(600).match(messages, 88)).all()


def test_the_mapping_and_the_compositions_never_change():
    matcher = CompositionMatcher(composition_for(8, 3000, 7000))
    message = np.unpackbits(np.frombuffer(hashlib.shake_128(b"").digest(1000), np.uint8), count=matcher.k)
    assert hashlib.sha256(matcher.match(message)).hexdigest()[:16] == "da6816062d2b1934"


@pytest.mark.parametrize("k", [10, 25, 40])
def test_a_composition_has_nearly_the_least_energy(k):
    energies = (2 * np.arange(4) + 1) ** 2
    every = [(*some, 24 - sum(some)) for some in itertools.product(range(25), repeat=3) if sum(some) <= 24]
    least = min(energies @ each for each in every if count(each) >= 2**k)
    assert count(chosen := composition_for(4, 24, k)) >= 2**k and energies @ chosen <= least + 24


@pytest.mark.parametrize("composition", [[5], [1] * 17, [3, -1], [7, 0], [1.5, 2]])
def test_bad_compositions_are_refused(composition):
    with pytest.raises(InputError):
        CompositionMatcher(composition)
