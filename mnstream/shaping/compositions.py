"""The composition of the amplitudes 1, 3, 5, ... that carries k bits in a word of a given length with least energy.

It starts with all amplitudes at 1 and raises one at a time: always the one that adds the most to the log of the
number of words, for the energy that it adds. That keeps the counts close to a Maxwell-Boltzmann law, and counts
the rate loss of the finite length. All is integer arithmetic. Stored data depends on it: it must never change.
"""

from bisect import bisect_left
from functools import lru_cache

from mnstream.shaping.interval import safe_length


@lru_cache(maxsize=16)
def _path(letters: int, length: int) -> tuple[list[int], list[tuple[int, ...]]]:
    """Rising message lengths, each with the first composition that reaches it."""
    counts, words = [length] + [0] * (letters - 1), 1
    lengths, compositions = [0], [tuple(counts)]
    while (best := _best_step(counts)) is not None:
        words = words * counts[best] // (counts[best + 1] + 1)
        counts[best] -= 1
        counts[best + 1] += 1
        if (k := safe_length(words, length)) > lengths[-1]:
            lengths.append(k)
            compositions.append(tuple(counts))
    return lengths, compositions


def _best_step(counts: list[int]) -> int | None:
    """Raising letter j multiplies the words by counts[j]/(counts[j + 1] + 1), and costs 8·(j + 1) in energy."""
    best, best_gain, best_loss = None, 1, 1
    for letter in range(len(counts) - 1):
        gain, loss = counts[letter], counts[letter + 1] + 1
        cost, best_cost = letter + 1, (best or 0) + 1
        if gain**best_cost * best_loss**cost > best_gain**cost * loss**best_cost:
            best, best_gain, best_loss = letter, gain, loss
    return best


def most_bits(letters: int, length: int) -> int:
    """What a word carries when all amplitudes are about equally frequent."""
    return _path(letters, length)[0][-1]


def composition_for(letters: int, length: int, k: int) -> tuple[int, ...]:
    """How often each amplitude stands in a word of at least k bits, which must be from 1 to `most_bits`.

    >>> composition_for(4, 100, 150)
    (50, 33, 13, 4)
    """
    lengths, compositions = _path(letters, length)
    return compositions[bisect_left(lengths, k)]
