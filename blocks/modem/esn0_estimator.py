from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.modem.receive.snr import SnrTracker
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits

from ._modem import ModemBlock


@dataclass
class Esn0Estimator(ModemBlock):
    """Estimate Es/N0 from the known symbols, tag each frame with its `esn0_db`, and scale it to unit power."""

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = self.outputs = (Port("symbols", np.complex64, meaning="symbols", code=self.source_mark()),)

    def start(self) -> None:
        self._tracker = SnrTracker()

    def work(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.symbols_by_mode(batch):
            if mode is None:
                yield frames
                continue
            symbols, esn0_db = self._tracker.measure(
                frames.data,
                mode,
                frames.tags.get("follows", np.ones(len(frames), bool)),
                frames.tags.get("echo_db", -np.inf),
            )
            yield frames.with_data(symbols, esn0_db=esn0_db)
