"""A block of your own, for the first tutorial."""

from dataclasses import dataclass

import numpy as np

from mnstream import Batch, Block, Port


@dataclass
class Limiter(Block):
    """Limit each LLR, as a demodulator with a small range does."""

    limit: float = 8.0

    inputs = (Port("llr", np.float32),)
    outputs = (Port("llr", np.float32, "same"),)
    live = ("limit",)

    def work(self, batch: Batch) -> Batch:
        """The frames keep their tags."""
        return batch.with_data(batch.data.clip(-self.limit, self.limit))
