from dataclasses import dataclass

import numpy as np

from mnstream.errors import InputError
from mnstream.modulation.bpsk import demodulate, noise_variance
from mnstream.runtime.block import Batch, Block, Port, StreamRate


@dataclass
class LlrDemapper(Block):
    """Turn samples of unit gain into LLRs, L = 2y/σ².

    esn0_db: By default each frame's `esn0_db` tag.
    """

    esn0_db: float | None = None

    inputs = (Port("samples", np.float32, meaning="samples", rate=StreamRate(1.0)),)
    outputs = (Port("llr", np.float32, "same", "LLRs"),)
    live = ("esn0_db",)
    zero_copy = True

    def __post_init__(self) -> None:
        noise_variance(self.esn0_db or 0)

    def work(self, batch: Batch) -> Batch:
        esn0_db = batch.tags.get("esn0_db") if self.esn0_db is None else self.esn0_db
        if esn0_db is None:
            raise InputError("frames arrive without an esn0_db tag; set this block's esn0_db")
        return batch.with_data(demodulate(batch.data, esn0_db))
