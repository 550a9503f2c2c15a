from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.phy.framer import BurstFramer
from mnstream.runtime.block import Batch, Port

from ._modem import ModemBlock

_SYMBOLS_PER_BATCH = 1 << 15


@dataclass
class ModemFramer(ModemBlock):
    """Map code bits to symbols in the frame's `mode`, with header and pilots, and put preambles between frames.

    A frame with the tag `ends_burst` is followed by a short silence, and the next one by a preamble.
    """

    outputs = (Port("symbols", np.complex64, meaning="symbols"),)
    passes_frames = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("bits", np.uint8, self.inner.n, "bits", code=self.source_mark()),)

    def start(self) -> None:
        self._framer, self._symbols = BurstFramer(self.format), 0

    def work(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.by_mode(batch):
            symbols = self._framer.symbols(
                frames.data, mode, frames.tags.get("ends_burst", np.zeros(len(frames), bool))
            )
            self._symbols += len(symbols)
            yield from map(Batch, np.array_split(symbols, len(symbols) // _SYMBOLS_PER_BATCH + 1))

    def report(self) -> dict[str, int]:
        return {"symbols": self._symbols}

    def summary(self) -> str:
        return f"{self._symbols:,} symbols"
