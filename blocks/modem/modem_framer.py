from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.errors import InputError
from mnstream.modem.transmit.framer import BurstFramer
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits

from ._modem import ModemBlock

_SYMBOLS_PER_BATCH = 1 << 15


@dataclass
class ModemFramer(ModemBlock):
    """Map code bits to symbols in the frame's `mode`, with header and pilots, and put preambles between frames.

    A frame with the tag `ends_burst` is followed by a short silence, and the next one by a preamble. Frames with the
    tag `interleave` go out in groups of up to so many symbols, with probes, for a fading channel.
    """

    outputs = (Port("symbols", np.complex64, meaning="symbols"),)
    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("bits", np.uint8, self.inner.n, "bits", code=self.source_mark()),)

    def start(self) -> None:
        self._framer, self._symbols = BurstFramer(self.format), 0

    def work(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.by_mode(batch):
            if mode is None:
                raise InputError("the tag mode is −1, which only a receiver uses; give one of the code's modes")
            ends = frames.tags.get("ends_burst", np.zeros(len(frames), bool)).astype(bool)
            for burst in filter(len, np.split(np.arange(len(frames)), np.flatnonzero(ends) + 1)):
                interleave = int(frames.tags["interleave"][burst[0]]) if "interleave" in frames.tags else 0
                symbols = self._framer.symbols(frames.data[burst], mode, ends[burst], interleave)
                yield from self._batches(
                    symbols, ends[burst[-1]], frames.tags["lead_s"][burst[0]] if "lead_s" in frames.tags else 0.0
                )

    def finish(self) -> Iterator[Batch]:
        return self._batches(self._framer.flush(), True, 0.0)

    def _batches(self, symbols: np.ndarray, ends_burst: bool, lead_s: float) -> Iterator[Batch]:
        self._symbols += len(symbols)
        pieces = np.array_split(symbols, len(symbols) // _SYMBOLS_PER_BATCH + 1) if len(symbols) else []
        for at, piece in enumerate(pieces, 1):
            yield Batch(
                piece, {"power": self.format.level**2, "ends_burst": ends_burst and at == len(pieces), "lead_s": lead_s}
            )

    def report(self) -> dict[str, int]:
        return {"symbols": self._symbols}

    def summary(self) -> str:
        return f"{self._symbols:,} symbols"
