from dataclasses import dataclass

import numpy as np

from mnstream.coding.matcher import Matcher
from mnstream.coding.rates import message_lengths
from mnstream.runtime.block import Batch, Port

from ._coded import TaggedBlock


@dataclass
class CcdmMatcher(TaggedBlock):
    """Map each k-bit message to an h-bit word of its frame's weight.

    rate: For frames that come without a weight tag.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("messages", np.uint8, meaning="bits"),)
        self.outputs = (Port("words", np.uint8, self.inner.h, "bits"),)
        self._matcher = Matcher(self.inner.h)

    def start(self) -> None:
        self._matcher.match(np.zeros((0, 0), np.uint8), 1)

    def work(self, batch: Batch) -> Batch:
        weights = self.weights_of(batch)
        # A block that has dropped the longest frames of a batch leaves more padding than the rest need.
        longest = message_lengths(self.inner.h, weights).max() if "length" in batch.tags else None
        tags = {name: values for name, values in batch.tags.items() if name != "length"}
        return Batch(self._matcher.match(batch.data[:, :longest], weights), tags | {"weight": weights})
