from dataclasses import dataclass

import numpy as np

from mnstream.dsp.loops import PhaseLoop
from mnstream.errors import InputError
from mnstream.runtime.block import Batch, Port, StreamRate

from ._samples import SampleBlock


@dataclass
class CostasLoop(SampleBlock):
    """Follow the carrier of BPSK or QPSK symbols of about unit power, and turn them back.

    Their phase is then right but for a multiple of 360°/`order`, which a sync_word_finder undoes.

    order: 2 for BPSK, or 4 for QPSK.
    bandwidth: The loop's, as a share of the symbol rate. A narrow loop bears more noise, and takes longer to lock.
    """

    order: int = 4
    bandwidth: float = 0.005

    inputs = (Port("symbols", np.complex64, meaning="symbols", rate=StreamRate(1.0)),)
    outputs = (Port("symbols", np.complex64, "same", "symbols"),)

    def __post_init__(self) -> None:
        if self.order not in (2, 4):
            raise InputError(f"order is {self.order}; give 2 for BPSK, or 4 for QPSK")
        self.start()

    def start(self) -> None:
        self._loop = PhaseLoop(self.order, self.bandwidth)

    def work(self, batch: Batch) -> Batch:
        return batch.with_data(self._loop.push(batch.data))

    def report(self) -> dict[str, float]:
        return {"frequency": self._loop.frequency}

    def summary(self) -> str:
        return f"{self._loop.frequency:+z.5f} cycles per symbol"
