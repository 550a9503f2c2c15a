from dataclasses import dataclass

import numpy as np

from mnstream.coding.warm_up import amplitude_matcher
from mnstream.runtime.block import Batch, Port

from ._coded import MatchingBlock


@dataclass
class CcdmMatcher(MatchingBlock):
    """Map each k-bit message to an h-bit word of its frame's weight or rate profile."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_kernels(amplitude_matcher)
        self.inputs = (Port("messages", np.uint8, meaning="bits", code=self.mark()),)
        self.outputs = (Port("words", np.uint8, self.inner.h, "bits", code=self.word_mark()),)

    def start(self) -> None:
        self.scheme.match(np.zeros((0, 0), np.uint8), np.zeros(0, np.int64))

    def work(self, batch: Batch) -> Batch:
        settings = self.settings_of(batch)
        # A block that has dropped the longest frames of a batch leaves more padding than the rest need.
        longest = self.scheme.lengths(settings).max() if "length" in batch.tags else None
        tags = {name: values for name, values in batch.tags.items() if name != "length"}
        messages = self.whitened(batch, batch.data[:, :longest], settings)
        return Batch(self.scheme.match(messages, settings), tags | self.scheme.tags(settings))
