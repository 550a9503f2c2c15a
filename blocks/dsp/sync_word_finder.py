from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnstream.dsp.sync_word import WordFinder, sync_word
from mnstream.errors import InputError, check_count
from mnstream.runtime.block import Batch, Port, StreamRate
from mnstream.runtime.tag_track import TagTrack, batches_of

from ._samples import SampleBlock


@dataclass
class SyncWordFinder(SampleBlock):
    """Cut a stream of symbols into the frames of a sync_word_inserter, at unit gain, and tag them with `esn0_db`.

    length: Symbols in a frame, without the word.
    word: The word's length in symbols.
    order: That of the costas_loop before it, whose ambiguity it undoes. With 0, each word sets its frame's phase.
    """

    length: int
    word: int = 64
    order: int = 4

    inputs = (Port("symbols", np.complex64, meaning="symbols", rate=StreamRate(1.0)),)
    outputs = (Port("symbols", np.complex64, meaning="symbols"),)

    def __post_init__(self) -> None:
        check_count("length", self.length, 1, 1 << 22)
        check_count("word", self.word, 16, 1 << 16)
        if self.order not in (0, 2, 4):
            raise InputError(f"order is {self.order}; give 2 for BPSK, 4 for QPSK, or 0")
        self.outputs = (replace(self.outputs[0], length=self.length),)

    def start(self) -> None:
        self._finder = WordFinder(sync_word(self.word), self.length, self.order)
        self._track = TagTrack()
        self._esn0_db: float | None = None

    def work(self, batch: Batch) -> Iterator[Batch]:
        self._track.add(batch)
        frames = []
        for found in self._finder.push(batch.data):
            self._esn0_db = found.esn0_db
            frames.append((found.symbols, self._track.at(found.position) | {"esn0_db": found.esn0_db}))
        self._track.forget_before(self._track.end - 2 * (self.length + self.word))
        return batches_of(frames)

    def report(self) -> dict[str, Any]:
        return {"locked": self._finder.is_locked, "esn0_db": self._esn0_db}

    def summary(self) -> str:
        return f"locked, Es/N0 {self._esn0_db:.1f} dB" if self._finder.is_locked else "searching"
