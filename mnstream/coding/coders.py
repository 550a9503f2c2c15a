"""One interface for the coders of block and coupled codes. A block code has no latency, and nothing to flush."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.code import Code
from mnstream.coding.encoder import encode_words
from mnstream.coding.word_decoder import DecoderName, WordDecoder, Words, check_decoding
from mnstream.coding.word_stream import TAIL, Word, WordStreamDecoder, WordStreamEncoder
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.support.arrays import as_bits, as_floats

NEW_CHAIN = -1  # In place of a number of missed frames: the next frame continues none before it.


class Encoded(NamedTuple):
    """Frames to send. A coupled code has tail frames among them, and only it has the last three fields."""

    bits: np.ndarray
    words: np.ndarray | None = None  # For each frame, the word that it carries or follows; −1 for an earlier one.
    lengths: np.ndarray | None = None  # Its k, which is 0 in a tail.
    places: np.ndarray | None = None  # Its place in its chain.


class FrameEncoder(Protocol):
    """Gives a frame for each word, and a coupled code's tails."""

    def push(self, words: np.ndarray, settings: np.ndarray | None, ends: np.ndarray | None = None) -> Encoded:
        """Take (frames, h) words. `ends` marks those after which the decoder must not have to wait."""

    def flush(self) -> Encoded:
        """The last tail."""


class FrameDecoder(Protocol):
    """Gives a word for each message frame, in order. A coupled code's come up to a window later."""

    def compile(self) -> None:
        """Compile the kernels now, and not while frames wait."""

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: ArrayLike = 0) -> Words:
        """Take (frames, n) LLRs, each of which follows `missed` lost frames. Returns the words that are done."""

    def flush(self, soft: bool = False) -> Words:
        """The words that are still held."""

    def decode(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False) -> Words:
        """The words of a whole stream. Threads may call this at once."""


def open_encoder(code: Code) -> FrameEncoder:
    """The encoder that a code needs."""
    return _ChainEncoder(code) if code.coupling else _BlockEncoder(code)


def open_decoder(
    code: Code,
    name: DecoderName | None = None,
    iterations: int = 100,
    schedule: Schedule = "layered",
    precision: Precision = "float32",
    **checks: Any,
) -> FrameDecoder:
    """The decoder that a code needs."""
    check_decoding(code, name, iterations, schedule, precision, **checks)
    if code.coupling:
        return _ChainDecoder(code, iterations, precision)
    return WordDecoder(code, name, iterations, schedule, precision, **checks)


def encode_stream(code: Code, words: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """The frames of a whole stream of (frames, h) words, with a coupled code's tails."""
    return open_encoder(code).push(words, settings, np.arange(len(words)) == len(words) - 1).bits


class _BlockEncoder:
    def __init__(self, code: Code) -> None:
        self._code = code

    def push(self, words: np.ndarray, settings: np.ndarray | None, ends: np.ndarray | None = None) -> Encoded:
        return Encoded(encode_words(self._code, words, settings))

    def flush(self) -> Encoded:
        return Encoded(encode_words(self._code, np.zeros((1, self._code.h), np.uint8))[:0])


class _ChainEncoder:
    def __init__(self, code: Code) -> None:
        self._code = code
        self._encoder = WordStreamEncoder(code)

    def push(self, words: np.ndarray, settings: np.ndarray | None, ends: np.ndarray | None = None) -> Encoded:
        assert settings is not None
        frames = []
        for at, (word, k) in enumerate(zip(as_bits(words, "word", self._code.h), settings.tolist(), strict=True)):
            place = self._encoder.place
            sent = list(self._encoder.push(word, k))
            if ends is not None and ends[at]:
                sent += list(self._encoder.end_chain())
            frames += [(bits, at, TAIL if later else k, place + later) for later, bits in enumerate(sent)]
        return self._stacked(frames)

    def flush(self) -> Encoded:
        place = self._encoder.place
        return self._stacked([(bits, -1, TAIL, place + later) for later, bits in enumerate(self._encoder.end_chain())])

    def _stacked(self, frames: list[tuple[np.ndarray, int, int, int]]) -> Encoded:
        bits = np.array([frame[0] for frame in frames], np.uint8).reshape(-1, self._code.n)
        return Encoded(bits, *np.array([frame[1:] for frame in frames], np.int64).reshape(-1, 3).T)


class _ChainDecoder:
    def __init__(self, code: Code, iterations: int, precision: Precision) -> None:
        self._code, self._iterations, self._precision = code, iterations, precision
        self._window = WordStreamDecoder(code, iterations, precision)

    def compile(self) -> None:
        self._window.compile()

    def push(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False, missed: ArrayLike = 0) -> Words:
        return self._stacked(self._through(self._window, llr, settings, missed), soft)

    def flush(self, soft: bool = False) -> Words:
        return self._stacked(self._window.end_chain(), soft)

    def decode(self, llr: ArrayLike, settings: ArrayLike, soft: bool = False) -> Words:
        window = WordStreamDecoder(self._code, self._iterations, "float32" if soft else self._precision)
        return self._stacked(self._through(window, llr, settings, 0) + window.end_chain(), soft)

    def _through(self, window: WordStreamDecoder, llr: ArrayLike, settings: ArrayLike, missed: ArrayLike) -> list[Word]:
        frames = as_floats(llr, "llr", self._code.n)
        lengths = np.full(len(frames), settings).tolist()
        words = []
        for position, k, gap in zip(frames, lengths, np.full(len(frames), missed).tolist(), strict=True):
            words += window.end_chain() if gap < 0 else window.skip(gap, k)
            words += window.push(position, k)
        return words

    def _stacked(self, words: list[Word], soft: bool) -> Words:
        ratios = np.array([word.ratios for word in words], np.float32).reshape(-1, self._code.h)
        converged = np.array([word.converged for word in words], bool)
        iterations = np.array([word.iterations for word in words], np.int32)
        return Words((ratios < 1).view(np.uint8), converged, iterations, ratios if soft else ratios[:, :0])
