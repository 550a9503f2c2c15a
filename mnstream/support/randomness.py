"""Random bits and Gaussian noise that depend only on a seed and a frame's index.

So no count depends on how frames are batched or shared among workers. The generator is SplitMix64
(Steele, Lea and Flood, 2014), whose i-th output can be computed directly.
"""

import enum
from functools import lru_cache

import numpy as np

from mnstream.errors import check_count
from mnstream.support.arrays import ceil_div
from mnstream.support.compiled import inline, kernel, pointer
from mnstream.support.elementary import F, log, mix, sine_cosine

MAX_SEED = (1 << 63) - 1
U = np.uint64
_OUTPUTS_PER_FRAME = U(1 << 21)
_WORDS_AT_ONCE = 1 << 10


class Stream(enum.IntEnum):
    """One seed gives each use its own sequence."""

    MESSAGE = 0
    NOISE = 1
    SCRAMBLER = 2
    APRIORI = 3
    FADING = 4


@lru_cache(maxsize=256)
def stream_key(seed: int, stream: Stream) -> np.uint64:
    """The key of one of a seed's independent random streams."""
    return U(np.random.SeedSequence([check_count("seed", seed, 0, MAX_SEED), stream]).generate_state(1, U)[0])


def random_words(seed: int, indices: np.ndarray, count: int, stream: Stream) -> np.ndarray:
    """(frames, count) uniform uint64."""
    words = np.empty((len(indices), count), "<u8")
    _fill_words(stream_key(seed, stream), np.array(indices, np.int64), words)
    return words


def random_bits(seed: int, indices: np.ndarray, length: int, stream: Stream = Stream.MESSAGE) -> np.ndarray:
    """(frames, length) fair bits."""
    words = random_words(seed, indices, ceil_div(length, 64), stream)
    return np.unpackbits(words.view(np.uint8), axis=1, count=length, bitorder="little")


@inline
def _output(key: np.uint64, frame: int, position: int) -> np.uint64:
    return mix(key + (U(frame) * _OUTPUTS_PER_FRAME + U(position)) * U(0x9E3779B97F4A7C15))


@inline
def _key_for(key: np.uint64, position: int) -> np.uint64:
    """A long row would run into the next frame's outputs, so each further stretch of it has a key of its own."""
    stretch = U(position) // _OUTPUTS_PER_FRAME
    return mix(key + stretch) if stretch else key


@kernel
def _fill_words(key: np.uint64, indices: np.ndarray, words: np.ndarray) -> None:
    for frame in range(len(words)):
        for position in range(words.shape[1]):
            words[frame, position] = _output(_key_for(key, position), indices[frame], position)


@inline
def _gaussian_pair(high: np.uint32, low: np.uint32) -> tuple[np.float32, np.float32]:
    """Box-Muller, from a word's halves. The radius takes 31 bits and reaches 6.6σ; the angle takes the other 33."""
    uniform = (F(np.int32(high >> 1)) + F(0.5)) * F(2.0**-31)
    radius = np.sqrt(abs(F(-2) * log(uniform)))
    sine, cosine = sine_cosine(F(np.int32(low)) * F(np.pi / 2**32))
    return radius * sine, (radius if np.uint32(high & 1) else -radius) * cosine


@kernel
def add_noise(
    key: np.uint64,
    indices: np.ndarray,
    clean: np.ndarray,
    sigmas: np.ndarray,
    gains: np.ndarray,
    noisy: np.ndarray,
) -> None:
    """noisy = gain·(clean + σ·N(0, 1)), with a gain and a σ for each frame."""
    halves = np.empty((2, _WORDS_AT_ONCE), np.uint32)
    for frame in range(len(clean)):
        _add_to_frame(key, indices[frame], clean[frame], sigmas[frame], gains[frame], halves, noisy[frame])


@inline
def _add_to_frame(
    key: np.uint64, index: int, clean: np.ndarray, sigma: float, gain: float, halves: np.ndarray, noisy: np.ndarray
) -> None:
    """The words are drawn in a loop of their own, so that the rest runs on twice as many lanes."""
    source, target, high, low = pointer(clean), pointer(noisy), pointer(halves[0]), pointer(halves[1])
    pairs = len(clean) // 2
    for start in range(0, pairs, _WORDS_AT_ONCE):
        own_key, count = _key_for(key, start), min(pairs - start, _WORDS_AT_ONCE)
        for at in range(count):
            word = _output(own_key, index, start + at)
            high[at], low[at] = word >> U(32), word
        for at in range(count):
            one, other = _gaussian_pair(high[at], low[at])
            target[start + at] = gain * (F(source[start + at]) + sigma * one)
            target[start + pairs + at] = gain * (F(source[start + pairs + at]) + sigma * other)
    if len(clean) % 2:
        word = _output(_key_for(key, pairs), index, pairs)
        one, _ = _gaussian_pair(np.uint32(word >> U(32)), np.uint32(word))
        target[2 * pairs] = gain * (F(source[2 * pairs]) + sigma * one)
