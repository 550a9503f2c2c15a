from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.modem.receive.carrier import remove_phase
from mnstream.modem.receive.warm_up import compile_kernels
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits
from mnstream.support.arrays import for_kernel

from ._modem import ModemBlock


@dataclass
class CarrierTracker(ModemBlock):
    """Take the wandering phase out of each frame of symbols, from its pilots and soft decisions on its data.

    Segments for fading pass as they are.
    """

    keeps_state = False
    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = self.outputs = (Port("symbols", np.complex64, meaning="symbols", code=self.source_mark()),)

    def start(self) -> None:
        compile_kernels(self._run.has_time)

    def work(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.symbols_by_mode(batch):
            yield frames.with_data(remove_phase(for_kernel(frames.data, np.complex64), mode)) if mode else frames
