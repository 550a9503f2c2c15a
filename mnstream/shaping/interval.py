"""The arithmetic that the CCDMs share: a message as a point of [0, 1), and a window of 60 bits that slides along it.

A k-bit message m is the point (m + 1/2)/2^k. Stored data depends on this: it must never change.
"""

import numpy as np

from mnstream.support.compiled import inline, pointer

U = np.uint64
MAX_WORD_LENGTH = 1 << 20
WINDOW, DIGIT = 60, 16
NARROW = U(1 << WINDOW - DIGIT)  # An interval below this width is widened by a digit.


def reciprocals_to(length: int) -> np.ndarray:
    """2⁶⁴/i, rounded down, for i up to `length`."""
    return U(2**64 - 1) // np.maximum(np.arange(length + 1, dtype=U), U(1))


def safe_length(words: int, length: int) -> int:
    """⌊log2 words⌋, or one fewer where rounding, which widens an interval by less than length²/2⁴³, could matter."""
    return (words * (2**43 - length * length) >> 43).bit_length() - 1


@inline
def point_digit(messages: np.ndarray, frame: int, k: int, first: int) -> np.uint64:
    """16 bits of a message's point: the message, a 1, and zeros."""
    bits, start = pointer(messages), frame * messages.shape[1] + first
    digit = 0
    if first + DIGIT <= k:
        for at in range(DIGIT):
            digit |= bits[start + at] << DIGIT - 1 - at
    else:
        for at in range(DIGIT):
            digit = digit << 1 | (bits[start + at] if first + at < k else first + at == k)
    return U(digit)


@inline
def first_window(messages: np.ndarray, frame: int, k: int) -> np.uint64:
    """The first 60 bits of a message's point."""
    offset = point_digit(messages, frame, k, 0) >> U(4)
    for taken in range(12, WINDOW, DIGIT):
        offset = offset << U(DIGIT) | point_digit(messages, frame, k, taken)
    return U(offset)


@inline
def _carry(digits: np.ndarray, count: int) -> None:
    for at in range(count - 1, 0, -1):
        digits[at - 1] += digits[at] >> U(DIGIT)
        digits[at] &= U(0xFFFF)


@inline
def write_point(
    digits: np.ndarray, count: int, start: np.uint64, width: np.uint64, k: int, messages: np.ndarray, frame: int
) -> bool:
    """Write the message whose point lies in an interval, and return whether there is one.

    The interval starts at `count` digits, whose carries still wait, followed by the window `start`.
    """
    spacing = U(1) << U(DIGIT * (count - 1) + WINDOW - k)
    step = (spacing >> U(1)) - start - (digits[count - 1] << U(WINDOW)) & spacing - U(1)
    inside = step < width
    start += step if inside else U(0)
    digits[count - 1] += start >> U(WINDOW)
    for at in range(4):
        digits[count + at] = start << U(4) >> U(DIGIT * (3 - at)) & U(0xFFFF)
    _carry(digits, count)
    message, first = pointer(messages), frame * messages.shape[1]
    for whole in range(k // DIGIT):
        digit = digits[1 + whole]
        for at in range(DIGIT):
            message[first + whole * DIGIT + at] = digit >> U(DIGIT - 1 - at) & U(1)
    for at in range(k % DIGIT):
        message[first + k - k % DIGIT + at] = digits[1 + k // DIGIT] >> U(DIGIT - 1 - at) & U(1)
    return bool(inside)
