from dataclasses import dataclass, replace

import numpy as np

from mnstream.errors import InputError, check_count
from mnstream.runtime.block import Batch, Wiring

from ._samples import ANY_ITEMS, SampleBlock, as_signal, signal_type


@dataclass
class Quantizer(SampleBlock):
    """Round samples or LLRs to the nearest of 2^bits − 1 levels, which lie `step` apart and evenly round 0.

    Larger values saturate. I and Q are rounded each on its own. With 1 bit, the two levels are ±`step`.
    """

    bits: int = 6
    step: float = 0.5

    inputs = (ANY_ITEMS,)
    outputs = (replace(ANY_ITEMS, length="same"),)
    live = ("bits", "step")
    keeps_state = False

    def __post_init__(self) -> None:
        check_count("bits", self.bits, 1, 24)
        if not 1e-30 < self.step < 1e30:
            raise InputError(f"step is {self.step:g}; give a positive number")

    def check_wiring(self, wiring: Wiring) -> None:
        super().check_wiring(wiring)
        port = wiring.arriving.get("samples")
        self.outputs = (replace(self.outputs[0], dtype=signal_type(port), meaning=port.meaning if port else None),)

    def work(self, batch: Batch) -> Batch:
        items = np.ascontiguousarray(as_signal(batch.data))
        values = items.view(np.float32)
        step = np.float32(self.step)
        if self.bits == 1:
            return batch.with_data(np.where(values < 0, -step, step).view(items.dtype))
        top = 2 ** (self.bits - 1) - 1
        return batch.with_data((np.rint(values / step).clip(-top, top) * step).view(items.dtype))
