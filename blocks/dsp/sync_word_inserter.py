from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.dsp.sync_word import random_qpsk, sync_word
from mnstream.errors import check_count
from mnstream.runtime.block import Batch, Port, StreamRate

from ._samples import SampleBlock, as_signal, last_tags

_LEAD_OUT = 64  # Symbols after the last frame, which push it through the filters.


@dataclass
class SyncWordInserter(SampleBlock):
    """Put a known QPSK word before each frame of symbols, for a sync_word_finder.

    A stream of samples is cut into other frames, so each frame's index goes on in the tag `message`.

    word: Its length in symbols.
    lead_in: Random symbols before the first frame, on which the receiver's loops can lock.
    """

    word: int = 64
    lead_in: int = 0

    inputs = (Port("symbols", None, meaning="symbols", rate=StreamRate(1.0)),)
    outputs = (Port("symbols", np.complex64, meaning="symbols"),)

    def __post_init__(self) -> None:
        self._word = sync_word(check_count("word", self.word, 16, 1 << 16))
        check_count("lead_in", self.lead_in, 0, 1 << 20)

    def start(self) -> None:
        self._last: Batch | None = None

    def work(self, batch: Batch) -> Iterator[Batch]:
        words = np.broadcast_to(self._word, (len(batch), self.word))
        framed = Batch(np.hstack([words, as_signal(batch.data)]), {"message": batch.tags["index"]} | batch.tags)
        if self._last is None and self.lead_in:
            yield Batch(random_qpsk("mnstream lead-in", self.lead_in), last_tags(framed.select([0])))
        self._last = framed
        yield framed

    def finish(self) -> Batch | None:
        return None if self._last is None else Batch(random_qpsk("mnstream lead-out", _LEAD_OUT), last_tags(self._last))
