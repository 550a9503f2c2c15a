from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.runtime.block import Batch, Port, StreamRate
from mnstream.support.arrays import as_bits

from ._modulated import ModulatedBlock


@dataclass
class QamMapper(ModulatedBlock):
    """Map n code bits to complex symbols of mean energy 1, with Gray labels. The mnq codes' QAM is shaped."""

    outputs = (Port("symbols", np.complex64, meaning="samples", rate=StreamRate(1.0)),)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("bits", np.uint8, self.inner.n, "bits"),)

    def work(self, batch: Batch) -> Iterator[Batch]:
        for modulation, frames in self.by_modulation(batch):
            symbols = modulation.modulate(as_bits(frames.data, "bits", self.inner.n))
            yield frames.with_data(symbols.astype(np.complex64, copy=False), modulation=modulation.bits)
