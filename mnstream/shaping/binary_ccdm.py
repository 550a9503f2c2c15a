"""Constant-composition distribution matching by arithmetic coding (Ramabadran 1990; Schulte and Böcherer 2016).

The words of one weight divide [0, 1) in lexicographic order. With `ones` ones to place in `left`
places, the upper ones/left of the current interval belongs to a 1. A k-bit message m is the point
(m + 1/2)/2^k. Matching finds the word whose interval holds the point, and dematching the point in the
word's interval. No interval holds two points, so the two are exact inverses.

The width is an integer from 2⁴⁴ to 2⁶⁰, refilled 16 bits at a time, so the time is linear in h.
Stored data depends on this mapping: it must never change.
"""

from dataclasses import dataclass
from functools import cached_property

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
    write_point,
)
from mnstream.shaping.weights import frame_weights, message_length, message_lengths
from mnstream.support.arrays import as_bits, repeated, shaped_like
from mnstream.support.compiled import inline, kernel, multiply_high, pointer


@dataclass(frozen=True)
class Matcher:
    """Maps k-bit messages to h-bit words of a given weight, and back.

    `weight` may differ from frame to frame. Messages are then padded with zeros to the longest k.

    >>> Matcher(h=6).match([1, 0, 1], weight=2)
    array([1, 0, 0, 0, 0, 1], dtype=uint8)
    """

    h: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "h", check_count("h", self.h, 2, MAX_WORD_LENGTH))

    def k(self, weight: int) -> int:
        """The message length at this weight: ⌊log2 C(h, weight)⌋."""
        return message_length(self.h, check_count("weight", weight, 1, self.h - 1))

    @cached_property
    def _reciprocals(self) -> np.ndarray:
        return reciprocals_to(self.h)

    def match(self, message: ArrayLike, weight: ArrayLike) -> np.ndarray:
        """Map k-bit messages to h-bit words. `weight` is one number, or one for each frame."""
        messages = as_bits(message, "message", None)
        weights = frame_weights(self.h, weight, len(messages))
        lengths = message_lengths(self.h, weights)
        if len(messages) and messages.shape[1] != lengths.max():
            raise InputError(
                f"a message has {messages.shape[1]} bits, but weight {weights[lengths.argmax()]} carries"
                f" k = {lengths.max()}; give that many"
            )
        words = np.empty((len(messages), self.h), np.uint8)
        _match(messages, lengths, weights, self._reciprocals, words)
        return shaped_like(message, words)

    def dematch(self, word: ArrayLike, weight: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The messages, and which are valid: the word has the weight and is in the matcher's image.

        The message of a word that is not valid is only a guess.
        """
        words = as_bits(word, "word", self.h)
        weights = frame_weights(self.h, weight, len(words))
        lengths = message_lengths(self.h, weights)
        width = self.k(np.asarray(weight).item()) if np.ndim(weight) == 0 else lengths.max(initial=0)
        messages, valid = np.zeros((len(words), width), np.uint8), np.empty(len(words), np.bool_)
        _dematch(words, lengths, weights, self._reciprocals, messages, valid)
        return shaped_like(word, messages), shaped_like(word, valid)


class Dematcher:
    """`Matcher.dematch` at one weight, for checked arrays."""

    def __init__(self, h: int, weight: int) -> None:
        self.h, self._weight, self._k, self._reciprocals = h, weight, message_length(h, weight), reciprocals_to(h)

    def dematch(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The messages, and which are valid."""
        messages, valid = np.zeros((len(words), self._k), np.uint8), np.empty(len(words), np.bool_)
        lengths, weights = repeated(self._k, len(words), np.int64), repeated(self._weight, len(words), np.int64)
        _dematch(words, lengths, weights, self._reciprocals, messages, valid)
        return messages, valid


@inline
def _share_of_ones(width: np.uint64, ones: int, reciprocal_of_left: np.uint64) -> np.uint64:
    return multiply_high(width, U(ones) * reciprocal_of_left)


@kernel
def _match(
    messages: np.ndarray, lengths: np.ndarray, weights: np.ndarray, reciprocals: np.ndarray, words: np.ndarray
) -> None:
    h = words.shape[1]
    word, inverse = pointer(words), pointer(reciprocals)
    for frame in range(len(words)):
        k, ones, left = lengths[frame], weights[frame], h
        end = (frame + 1) * h
        # The point's distance from the interval's start.
        offset, width, taken = first_window(messages, frame, k), U(1 << WINDOW), WINDOW
        while 0 < ones < left:
            upper = _share_of_ones(width, ones, inverse[left])
            lower = width - upper
            bit = offset >= lower
            chosen = -U(bit)  # A mask, because a branch on this bit could not be predicted.
            offset -= lower & chosen
            width = lower ^ (lower ^ upper) & chosen
            word[end - left] = bit
            ones -= bit
            left -= 1
            while width < NARROW:
                offset = offset << U(DIGIT) | point_digit(messages, frame, k, taken)
                width, taken = width << U(DIGIT), taken + DIGIT
        for at in range(end - left, end):
            word[at] = ones > 0


@kernel
def _dematch(
    words: np.ndarray,
    lengths: np.ndarray,
    weights: np.ndarray,
    reciprocals: np.ndarray,
    messages: np.ndarray,
    valid: np.ndarray,
) -> None:
    h = words.shape[1]
    word, inverse = pointer(words), pointer(reciprocals)
    digits = np.empty(h // DIGIT + 8, U)  # Of the interval's start, after a leading 0. Carries wait.
    for frame in range(len(words)):
        k, ones, left = lengths[frame], weights[frame], h
        end = (frame + 1) * h
        start, width, count = U(0), U(1 << WINDOW), 1
        digits[0] = 0
        while 0 < ones < left:
            upper = _share_of_ones(width, ones, inverse[left])
            lower = width - upper
            bit = word[end - left]
            chosen = -U(bit)
            start += lower & chosen
            width = lower ^ (lower ^ upper) & chosen
            ones -= bit
            left -= 1
            while width < NARROW:
                digits[count] = start >> U(WINDOW - DIGIT)
                start, width, count = (start & NARROW - U(1)) << U(DIGIT), width << U(DIGIT), count + 1
        for at in range(end - left, end):
            ones -= word[at]
        valid[frame] = write_point(digits, count, start, width, k, messages, frame) and ones == 0
