"""A block for a live link, for the third tutorial."""

from dataclasses import dataclass

import numpy as np

from mnstream import Batch, Block, Port


@dataclass
class Dropouts(Block):
    """Silence the first `length` samples of every `period`, as a loose cable would."""

    period: int = 400_000
    length: int = 3000

    inputs = (Port("samples", np.complex64),)
    outputs = (Port("samples", np.complex64, "same"),)
    keeps_state = True

    def start(self) -> None:
        """The count goes on from batch to batch."""
        self.count = 0

    def work(self, batch: Batch) -> Batch:
        """A socket delivers batches of any size."""
        places = self.count + np.arange(batch.data.size).reshape(batch.data.shape)
        self.count += batch.data.size
        return batch.with_data(batch.data * (places % self.period >= self.length))
