"""The frames for fading channels: segments with probes, in groups that interleave several codewords.

All segments look alike, so that the receiver can equalise one before it knows what the segment holds. Each has a
label: the group's mode, its number of codewords, and the segment's place in it. See docs/formats/air-format.md.
"""

import math
from functools import cache, lru_cache

import numpy as np

from mnstream.modem.format.air_format import AirFormat, Mode, qpsk, sequence
from mnstream.support.arrays import ceil_div

PROBE_SYMBOLS, PERIOD, PERIODS = 32, 192, 12
SEGMENT_SYMBOLS = PERIODS * PERIOD + PROBE_SYMBOLS  # It starts and ends with a probe.
REACH = 10  # Symbols on either side of the clock within which echoes are expected.
MOST_CODEWORDS, MOST_SEGMENTS = 128, 128
DEFAULT_GROUP_SYMBOLS = 26_000
SEGMENT = -1  # The tag `mode` of a segment.

PROBE_PLACES = PERIOD * np.arange(PERIODS + 1)[:, None] + np.arange(PROBE_SYMBOLS)
PROBES = qpsk(sequence("probes", 2 * PROBE_PLACES.size)).reshape(PROBE_PLACES.shape)
_BETWEEN = np.setdiff1d(np.arange(SEGMENT_SYMBOLS), PROBE_PLACES)
_LABEL_PLACES = _BETWEEN[10::20]
DATA_PLACES = np.setdiff1d(_BETWEEN, _LABEL_PLACES)
# The label's three words take its symbols in turns, so that each meets every fade.
_TURNS = np.resize([0, 2, 0, 1, 0, 2], len(_LABEL_PLACES))
MODE_PLACES, COUNT_PLACES, PLACE_PLACES = (_LABEL_PLACES[turn == _TURNS] for turn in range(3))


def _word(name: str, places: np.ndarray) -> np.ndarray:
    return qpsk(sequence(f"segment {name}", 2 * len(places)))


@lru_cache(maxsize=4096)
def mode_word(mode: Mode) -> np.ndarray:
    """The word that names a mode."""
    return _word(f"mode {mode.bits_per_symbol} {mode.k}", MODE_PLACES)


@cache
def count_words() -> np.ndarray:
    """Row i names a group of i + 1 codewords."""
    return np.array([_word(f"count {count}", COUNT_PLACES) for count in range(1, MOST_CODEWORDS + 1)])


@cache
def place_words() -> np.ndarray:
    """Row i names segment i of its group."""
    return np.array([_word(f"place {place}", PLACE_PLACES) for place in range(MOST_SEGMENTS)])


def segments_for(mode: Mode, codewords: int) -> int:
    """The length of a group."""
    return ceil_div(codewords * mode.data_symbols, len(DATA_PLACES))


@lru_cache(maxsize=4096)
def codewords_per_group(mode: Mode, most_symbols: int) -> int:
    """Of the groups that nearly fill the allowed delay, the one that wastes least. One codeword always fits."""
    segments = min(most_symbols // SEGMENT_SYMBOLS, MOST_SEGMENTS)
    most = min(max(segments * len(DATA_PLACES) // mode.data_symbols, 1), MOST_CODEWORDS)
    return max(range(most, most * 2 // 3, -1), key=lambda count: count / (segments_for(mode, count) + 0.2))


@lru_cache(maxsize=8)
def interleaver(segments: int) -> np.ndarray:
    """Where among a group's data places each symbol goes. Steps near the golden ratio spread any run evenly."""
    size = segments * len(DATA_PLACES)
    step = (math.isqrt(5 * size * size) - size) // 2
    while math.gcd(step, size) > 1:
        step += 1
    return np.arange(size) * step % size


def group_symbols(format: AirFormat, bits: np.ndarray, mode: Mode) -> np.ndarray:
    """The segments that carry (codewords, n) code bits, end to end."""
    data, count = format.data(bits, mode).ravel(), segments_for(mode, len(bits))
    spread = qpsk(sequence("segment filling", 2 * count * len(DATA_PLACES)))
    spread[interleaver(count)[: len(data)]] = data
    segments = np.empty((count, SEGMENT_SYMBOLS), np.complex64)
    segments[:, PROBE_PLACES], segments[:, DATA_PLACES] = PROBES, spread.reshape(count, -1)
    segments[:, MODE_PLACES], segments[:, COUNT_PLACES] = mode_word(mode), count_words()[len(bits) - 1]
    segments[:, PLACE_PLACES] = place_words()[:count]
    return segments.ravel()
