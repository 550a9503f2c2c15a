"""Finding a known word that stands before each run of so many symbols."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from mnstream.dsp.history import History

# Log-likelihood ratios, which noise passes with probability e^−score: anywhere, and where a word is due.
_SCORE_TO_LOCK, _SCORE_TO_STAY = 18.0, 5.0
_LEVEL_MEMORY = 0.9


def random_qpsk(name: str, length: int) -> np.ndarray:
    """The bits of SHAKE128(name), in pairs, as I and Q of unit symbols. A zero is positive."""
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(name.encode()).digest(length // 4 + 1), np.uint8))
    return np.asarray(((1 - 2 * bits[: 2 * length].astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64))


def sync_word(length: int) -> np.ndarray:
    """The word of this many symbols."""
    return random_qpsk("mnstream sync word", length)


class Found(NamedTuple):
    """The symbols after one word, at unit gain."""

    symbols: np.ndarray
    position: int
    esn0_db: float


class WordFinder:
    """The word undoes a turn by a multiple of 2π/`order`, as a Costas loop leaves it. With `order` 0, by any angle."""

    def __init__(self, word: np.ndarray, length: int, order: int) -> None:
        self._word = word
        self._length = length
        self._order = order
        self._history = History()
        self._next = 0  # The first place at which a word has not been ruled out.
        self._amplitude = self._power = self._weight = 0.0
        self.is_locked = False

    def push(self, symbols: np.ndarray) -> list[Found]:
        """The runs that these symbols complete."""
        self._history.append(symbols.ravel())
        runs = []
        while self._next + len(self._word) + self._length <= self._history.end:
            scores = self._scores(1 if self.is_locked else self._length)
            passing = np.flatnonzero(scores > (_SCORE_TO_STAY if self.is_locked else _SCORE_TO_LOCK))
            if not len(passing):
                # A loop that has slipped may have moved the word a little either way.
                self._next += -min(len(self._word), self._length - 1) if self.is_locked else len(scores)
                self.is_locked = False
            elif passing[0]:
                self._next += int(passing[0])
            else:
                runs.append(self._take_run())
        self._history.forget_before(self._next - len(self._word))
        return runs

    def _scores(self, most: int) -> np.ndarray:
        size = len(self._word)
        symbols = np.nan_to_num(self._history.samples[self._next - self._history.start :][: most + size - 1], posinf=0)
        energies = np.convolve(np.abs(symbols).astype(float) ** 2, np.ones(size), "valid")
        explained = np.abs(np.correlate(symbols, self._word)) ** 2 / (size * energies + 1e-30)
        return np.asarray((1 - size) * np.log(np.maximum(1 - explained, 1e-6)))

    def _take_run(self) -> Found:
        size = len(self._word)
        symbols = self._history.samples[self._next - self._history.start :][: size + self._length]
        head = np.nan_to_num(symbols[:size], posinf=0)
        correlation = complex(np.vdot(self._word, head)) / size
        angle = math.atan2(correlation.imag, correlation.real)
        if self._order:
            angle = round(angle * self._order / math.tau) * math.tau / self._order
        turn = complex(math.cos(angle), -math.sin(angle))
        self._weight = _LEVEL_MEMORY * self._weight * self.is_locked + 1
        self._amplitude += ((correlation * turn).real - self._amplitude) / self._weight
        self._power += (float(np.vdot(head, head).real) / size - self._power) / self._weight
        esn0 = self._amplitude**2 / max(self._power - self._amplitude**2, 1e-3 * self._power)
        found = Found(symbols[size:] * np.complex64(turn / self._amplitude), self._next + size, 10 * math.log10(esn0))
        self._next += size + self._length
        self.is_locked = True
        return found
