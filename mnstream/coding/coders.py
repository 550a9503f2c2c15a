"""One interface for the coders of block and coupled codes. A block code has no latency, and nothing to flush."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.code import Code
from mnstream.coding.encoder import encode_words
from mnstream.coding.word_decoder import DecoderName, WordDecoder, Words, check_decoding
from mnstream.coding.word_stream import Word, WordStreamDecoder, WordStreamEncoder
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.support.arrays import as_floats


class FrameDecoder(Protocol):
    """Gives a word for each message frame, in order. A coupled code's come up to a window later."""

    def compile(self) -> None:
        """Compile the kernels now, and not while frames wait."""

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: int = 0) -> Words:
        """Take (frames, n) LLRs, which follow `missed` lost frames. Returns the words that are done."""

    def flush(self, soft: bool = False) -> Words:
        """The words that are still held."""

    def decode(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False) -> Words:
        """The words of a whole stream. Threads may call this at once."""


def open_decoder(
    code: Code,
    name: DecoderName | None = None,
    iterations: int = 100,
    schedule: Schedule = "layered",
    precision: Precision = "float32",
) -> FrameDecoder:
    """The decoder that a code needs."""
    check_decoding(code, name, iterations, schedule, precision)
    if code.coupling:
        return _ChainDecoder(code, iterations, precision)
    return WordDecoder(code, name, iterations, schedule, precision)


def encode_stream(code: Code, words: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """The frames of a whole stream of (frames, h) words, with a coupled code's tails."""
    if not code.coupling:
        return encode_words(code, words, settings)
    encoder = WordStreamEncoder(code)
    return np.vstack([*map(encoder.push, words, settings.tolist()), encoder.end_chain()])


class _ChainDecoder:
    def __init__(self, code: Code, iterations: int, precision: Precision) -> None:
        self._code, self._iterations, self._precision = code, iterations, precision
        self._window = WordStreamDecoder(code, iterations, precision)

    def compile(self) -> None:
        self._window.compile()

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: int = 0) -> Words:
        return self._stacked(self._through(self._window, llr, settings, missed), soft)

    def flush(self, soft: bool = False) -> Words:
        return self._stacked(self._window.end_chain(), soft)

    def decode(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False) -> Words:
        window = WordStreamDecoder(self._code, self._iterations, "float32" if soft else self._precision)
        return self._stacked(self._through(window, llr, settings, 0) + window.end_chain(), soft)

    def _through(self, window: WordStreamDecoder, llr: ArrayLike, settings: ArrayLike, missed: int) -> list[Word]:
        frames = as_floats(llr, "llr", self._code.n)
        lengths = np.full(len(frames), settings).tolist()
        words = window.skip(missed, lengths[0]) if missed else []
        for position, k in zip(frames, lengths, strict=True):
            words += window.push(position, k)
        return words

    def _stacked(self, words: list[Word], soft: bool) -> Words:
        ratios = np.array([word.ratios for word in words], np.float32).reshape(-1, self._code.h)
        converged = np.array([word.converged for word in words], bool)
        iterations = np.array([word.iterations for word in words], np.int32)
        return Words((ratios < 1).view(np.uint8), converged, iterations, ratios if soft else ratios[:, :0])
