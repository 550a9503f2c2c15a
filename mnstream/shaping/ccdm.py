"""The CCDM on an alphabet of up to 16 letters. On two letters it is the mapping of `binary_ccdm`, which is faster.

The words of one composition divide [0, 1) in lexicographic order. With `left` places to fill, the letters
from j on get the upper share (how many of those remain)/left of the current interval. All is integer
arithmetic, so the mapping is the same on every CPU. Stored data depends on it: it must never change.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mnstream.errors import InputError, check_count
from mnstream.shaping.interval import (
    DIGIT,
    MAX_WORD_LENGTH,
    NARROW,
    WINDOW,
    U,
    first_window,
    point_digit,
    reciprocals_to,
    safe_length,
    write_point,
)
from mnstream.support.arrays import as_bits, as_frames, for_kernel, shaped_like
from mnstream.support.compiled import inline, kernel, multiply_high, pointer

MOST_LETTERS = 16


class CompositionMatcher:
    """Maps k-bit messages to words in which letter j stands exactly `composition[j]` times, and back.

    >>> matcher = CompositionMatcher([3, 2, 1])
    >>> matcher.k, matcher.match([1, 0, 1, 1, 0]).tolist()
    (5, [1, 1, 0, 0, 0, 2])
    """

    def __init__(self, composition: Sequence[int]) -> None:
        check_count("the number of letters", len(composition), 2, MOST_LETTERS)
        self.composition = tuple(check_count("a letter's count", count, 0, MAX_WORD_LENGTH) for count in composition)
        self.length = check_count("the length of a word", sum(self.composition), 2, MAX_WORD_LENGTH)
        self.k = safe_length(word_count(self.composition), self.length)
        if self.k < 1:
            raise InputError(f"the composition {list(self.composition)} holds no message; use more letters or places")
        # For each letter, how many of it and of all later ones there are.
        self._tails = np.cumsum([0, *self.composition[::-1]])[::-1].astype(U)
        self._reciprocals = reciprocals_to(self.length)

    def match(self, message: ArrayLike) -> np.ndarray:
        """(frames, k) bits to (frames, length) letters."""
        messages = as_bits(message, "message", self.k)
        words = np.empty((len(messages), self.length), np.uint8)
        _match(messages, self._tails, self._reciprocals, words)
        return shaped_like(message, words)

    def dematch(self, word: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The messages, and which are valid: the word has the composition, and `match` makes it."""
        words = as_frames(word, "word", self.length)
        if words.size and (words.dtype.kind == "f" or words.min() < 0 or words.max() >= len(self.composition)):
            raise InputError(f"a word holds whole numbers from 0 to {len(self.composition) - 1}")
        messages, valid = np.zeros((len(words), self.k), np.uint8), np.zeros(len(words), np.bool_)
        _dematch(for_kernel(words, np.uint8), self._tails, self._reciprocals, messages, valid)
        return shaped_like(word, messages), shaped_like(word, valid)


def word_count(composition: Sequence[int]) -> int:
    """The multinomial coefficient."""
    totals = np.cumsum(composition).tolist()
    return math.prod(math.comb(total, count) for total, count in zip(totals, composition, strict=True))


@inline
def _upper_share(width: np.uint64, tail: np.uint64, left: int, reciprocal_of_left: np.uint64) -> np.uint64:
    """The part of the interval that belongs to the last `tail` of the `left` letters."""
    return width if tail == U(left) else multiply_high(width, tail * reciprocal_of_left)


@kernel
def _match(messages: np.ndarray, all_tails: np.ndarray, reciprocals: np.ndarray, words: np.ndarray) -> None:
    k, length, letters = messages.shape[1], words.shape[1], len(all_tails) - 1
    word, inverse = pointer(words), pointer(reciprocals)
    tails, shares = np.empty(letters + 1, U), np.zeros(letters + 1, U)
    for frame in range(len(words)):
        for other in range(letters + 1):  # Assigning the slice would take Numba 3 s longer to compile.
            tails[other] = all_tails[other]
        offset, width, taken = first_window(messages, frame, k), U(1 << WINDOW), WINDOW
        for left in range(length, 0, -1):
            letter, to_the_end, shares[0] = U(0), width - offset, width
            for other in range(1, letters):
                share = _upper_share(width, tails[U(other)], left, inverse[left])
                is_passed = U(share >= to_the_end)
                shares[U(other)], letter = share, letter + is_passed
                tails[U(other)] -= is_passed
            offset, width = shares[letter] - to_the_end, shares[letter] - shares[letter + U(1)]
            word[(frame + 1) * length - left] = letter
            while width < NARROW:
                offset = offset << U(DIGIT) | point_digit(messages, frame, k, taken)
                width, taken = width << U(DIGIT), taken + DIGIT


@kernel
def _dematch(
    words: np.ndarray, all_tails: np.ndarray, reciprocals: np.ndarray, messages: np.ndarray, valid: np.ndarray
) -> None:
    k, length, letters = messages.shape[1], words.shape[1], len(all_tails) - 1
    word, inverse = pointer(words), pointer(reciprocals)
    digits = np.empty(k // DIGIT + 9, U)  # Of the interval's start, after a leading 0.
    # For each letter and place: how many from there on are at least that letter.
    tails = np.zeros((letters + 1, length), np.uint32)
    for at in range(length):
        tails[0, at] = length - at
    for frame in range(len(words)):
        wrong_counts = 0
        for letter in range(1, letters):
            tail = U(0)
            for at in range(length - 1, -1, -1):
                tail += U(word[frame * length + at] >= letter)
                tails[U(letter), U(at)] = tail
            wrong_counts += tail != all_tails[letter]
        if wrong_counts:
            continue
        start, width, count = U(0), U(1 << WINDOW), 1
        digits[0] = 0
        for at in range(length):
            left, own = length - at, U(word[frame * length + at])
            at_least, above = U(tails[own, U(at)]), U(tails[own + U(1), U(at)])
            share = _upper_share(width, at_least, left, inverse[left])
            start, width = start + width - share, share - multiply_high(width, above * inverse[left])
            while width < NARROW:
                digits[count] = start >> U(WINDOW - DIGIT)
                start, width, count = (start & NARROW - U(1)) << U(DIGIT), width << U(DIGIT), count + 1
        valid[frame] = write_point(digits, count, start, width, k, messages, frame)
