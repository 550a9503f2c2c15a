from dataclasses import dataclass

import numpy as np

from mnstream.coding.warm_up import amplitude_dematcher
from mnstream.runtime.block import Batch, Port

from ._coded import MatchingBlock, ok_flags


@dataclass
class CcdmDematcher(MatchingBlock):
    """Map each word back to its message, and clear the tag `ok` if the matcher makes no such word."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.expect_kernels(amplitude_dematcher)
        self.inputs = (Port("words", np.uint8, self.inner.h, "bits", code=self.mark()),)
        self.outputs = (Port("messages", np.uint8, meaning="bits"),)

    def start(self) -> None:
        self.scheme.dematch(np.zeros((1, self.inner.h), np.uint8), np.array(self.scheme.settings[:1]))

    def work(self, batch: Batch) -> Batch:
        settings = self.settings_of(batch)
        messages, valid = self.scheme.dematch(batch.data, settings)
        tags = {"ok": valid & ok_flags(batch), "length": self.scheme.lengths(settings)} | self.scheme.tags(settings)
        return batch.with_data(self.whitened(batch, messages, settings), **tags)
