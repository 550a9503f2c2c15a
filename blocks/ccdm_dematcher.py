from dataclasses import dataclass

import numpy as np

from mnstream.coding.matcher import Matcher
from mnstream.coding.rates import message_lengths
from mnstream.runtime.block import Batch, Port

from ._coded import TaggedBlock, ok_flags


@dataclass
class CcdmDematcher(TaggedBlock):
    """Map each word back to its message, and clear the tag `ok` if the matcher makes no such word.

    rate: For frames that come without a weight tag.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("words", np.uint8, self.inner.h, "bits"),)
        self.outputs = (Port("messages", np.uint8, meaning="bits"),)
        self._matcher = Matcher(self.inner.h)

    def start(self) -> None:
        self._matcher.dematch(np.zeros(self.inner.h, np.uint8), 1)

    def work(self, batch: Batch) -> Batch:
        weights = self.weights_of(batch)
        messages, valid = self._matcher.dematch(batch.data, weights)
        lengths = message_lengths(self.inner.h, weights)
        return batch.with_data(messages, ok=valid & ok_flags(batch), weight=weights, length=lengths)
