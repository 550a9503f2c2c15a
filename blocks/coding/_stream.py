"""Coders on batches: what the encoder and the decoder do with the frames' tags.

A block code's frames keep theirs. A coupled code's encoder adds tail frames, with k = 0. So it numbers the frames anew
in `index`, and keeps the old number in `message`. The tag `place` counts the frames of each chain from 0.
"""

from collections import deque
from typing import Any

import numpy as np

from mnstream.coding.encoder import encode_words
from mnstream.coding.word_decoder import WordDecoder, check_decoding
from mnstream.coding.word_stream import TAIL, Word, WordStreamDecoder, WordStreamEncoder
from mnstream.decoding.decoder import Precision
from mnstream.runtime.block import Batch
from mnstream.support.arrays import as_bits, as_floats

from ._coded import TaggedBlock

Tags = dict[str, Any]


def _tags_by_frame(batch: Batch) -> list[Tags]:
    return [{name: values[frame] for name, values in batch.tags.items()} for frame in range(len(batch))]


def _batch_of(frames: list[tuple[np.ndarray, Tags]]) -> Batch | None:
    """With the tags that all the frames have."""
    if not frames:
        return None
    rows, tags = zip(*frames, strict=True)
    names = [name for name in tags[0] if all(name in each for each in tags)]
    return Batch(np.array(rows), {name: [each[name] for each in tags] for name in names})


def batch_encoder(block: TaggedBlock) -> "_FrameEncoder | _ChainEncoder":
    """The encoder for a block's code."""
    return _ChainEncoder(block) if block.inner.coupling else _FrameEncoder(block)


def batch_decoder(block: TaggedBlock, soft: bool, **options: Any) -> "_FrameDecoder | _ChainDecoder":
    """The decoder for a block's code, with the options of `open_decoder`."""
    check_decoding(block.inner, **options)
    if block.inner.coupling:
        return _ChainDecoder(block, options["iterations"], options["precision"], soft)
    return _FrameDecoder(block, WordDecoder(block.inner, **options), soft)


class _FrameEncoder:
    def __init__(self, block: TaggedBlock) -> None:
        self._block = block
        encode_words(block.inner, np.zeros(block.inner.h, np.uint8))

    def encode(self, batch: Batch) -> Batch:
        settings = self._block.scheme.filled(self._block.settings_of(batch)) if self._block.needs_setting else None
        return batch.with_data(encode_words(self._block.inner, batch.data, settings))

    def finish(self) -> None:
        return None


class _FrameDecoder:
    def __init__(self, block: TaggedBlock, decoder: WordDecoder, soft: bool) -> None:
        self._block, self._decoder, self._soft = block, decoder, soft

    def compile(self) -> None:
        self._decoder.compile()

    def decode(self, batch: Batch) -> Batch:
        scheme, settings = self._block.scheme, self._block.settings_of(batch)
        words = self._decoder.decode(batch.data, settings, self._soft)
        ok = words.converged & scheme.fits(words.bits, settings)
        data = np.log(words.ratios) if self._soft else words.bits
        return batch.with_data(data, ok=ok, iterations=words.iterations, **scheme.tags(settings))

    def finish(self) -> None:
        return None


class _ChainEncoder:
    """A frame with the tag `ends_burst` ends its chain, and the tail's last frame takes that tag over."""

    def __init__(self, block: TaggedBlock) -> None:
        self._block, self._encoder, self._h = block, WordStreamEncoder(block.inner), block.inner.h
        self._index = 0
        self._last_tags: Tags = {}

    def encode(self, batch: Batch) -> Batch | None:
        """The positions of some words."""
        frames, lengths = [], self._block.settings_of(batch)
        for word, k, tags in zip(as_bits(batch.data, "word", self._h), lengths, _tags_by_frame(batch), strict=True):
            place, self._last_tags = self._encoder.place, tags | {"message": tags["index"]}
            sent = list(self._encoder.push(word, int(k)))
            sent += list(self._encoder.end_chain()) if tags.get("ends_burst") else []
            frames += self._tagged(sent, place, k)
        return _batch_of(frames)

    def finish(self) -> Batch | None:
        """The last tail."""
        if "ends_burst" in self._last_tags:
            self._last_tags["ends_burst"] = True
        place = self._encoder.place
        return _batch_of(self._tagged(list(self._encoder.end_chain()), place, TAIL))

    def _tagged(self, sent: list[np.ndarray], place: int, first_k: int) -> list[tuple[np.ndarray, Tags]]:
        frames = []
        for at, bits in enumerate(sent):
            tags = self._last_tags | {"index": self._index, "place": place + at, "k": TAIL if at else first_k}
            if "ends_burst" in tags and at < len(sent) - 1:
                tags["ends_burst"] = False
            frames.append((bits, tags))
            self._index += 1
        return frames


class _ChainDecoder:
    """Gives each message frame the tags that it came with, a window later."""

    def __init__(self, block: TaggedBlock, iterations: int, precision: Precision, soft: bool) -> None:
        self._decoder = WordStreamDecoder(block.inner, iterations, "float32" if soft else precision)
        self._coupling = block.inner.chains
        self._block, self._scheme, self._soft = block, block.scheme, soft
        self._waiting: deque[Tags] = deque()  # Of the message frames in the window.
        self._held: deque[tuple[np.ndarray, Tags]] = deque()
        self._next_index: int | None = None
        self._place = 0

    def compile(self) -> None:
        """Compile the kernels now, and not while frames wait."""
        self._decoder.compile()

    def decode(self, batch: Batch) -> Batch | None:
        """The frames that leave the window."""
        if "k" not in batch.tags:
            return self._decode_bare(batch, int(self._block.settings_of(batch)[0]))
        lengths = batch.tags["k"]
        self._scheme.checked(lengths[lengths != TAIL], int(np.count_nonzero(lengths)))
        return self._output([word for llr, tags in self._frames(batch) for word in self._push(llr, tags)])

    def _decode_bare(self, batch: Batch, k: int) -> Batch | None:
        """Frames without the tag `k`.

        Tails are found by counting, and frames that may be the last tail are held back.
        """
        chain, tail, words = self._coupling.chain, self._coupling.tail(k), []
        for llr, tags in self._frames(batch):
            self._held.append((llr.copy(), tags | {"k": k if self._place < chain else TAIL}))
            self._place = (self._place + 1) % (chain + tail)
            while len(self._held) > (tail if self._place else 0):
                words += self._push(*self._held.popleft())
        return self._output(words)

    def finish(self) -> Batch | None:
        """The frames that are still in the window."""
        words = [word for llr, tags in self._held for word in self._push(llr, tags | {"k": TAIL})]
        return self._output(words + self._decoder.end_chain())

    def _frames(self, batch: Batch) -> list[tuple[np.ndarray, Tags]]:
        return list(zip(as_floats(batch.data, "llr", self._scheme.code.n), _tags_by_frame(batch), strict=True))

    def _push(self, llr: np.ndarray, tags: Tags) -> list[Word]:
        k, index = int(tags["k"]), int(tags["index"])
        missed = int(tags.get("missed", 0 if self._next_index is None else index - self._next_index))
        self._next_index = index + 1
        starts_anew = tags.get("place") == 0 or missed < 0
        words = self._decoder.end_chain() if starts_anew else self._decoder.skip(missed, k)
        if k != TAIL:
            self._waiting.append(tags)
        return words + self._decoder.push(llr, k)

    def _output(self, words: list[Word]) -> Batch | None:
        frames = []
        for word in words:
            tags = self._waiting.popleft()
            del tags["index"]  # Without the tag `message`, the runtime numbers the frames.
            if "message" in tags:
                tags["index"] = tags.pop("message")
            ok = word.converged and bool(self._scheme.fits(word.bits[None], np.array([word.k]))[0])
            data = np.log(word.ratios) if self._soft else word.bits
            frames.append((data, tags | {"ok": ok, "iterations": word.iterations}))
        return _batch_of(frames)
