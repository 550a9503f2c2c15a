from dataclasses import dataclass

import numpy as np

from mnstream.coding.encoder import encode_words
from mnstream.runtime.block import Batch, Port

from ._coded import CodedBlock


@dataclass
class InnerEncoder(CodedBlock):
    """Encode h-bit words into n code bits. It is the same at every rate."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inner.check_encodable()
        self.inputs = (Port("words", np.uint8, self.inner.h, "bits"),)
        self.outputs = (Port("bits", np.uint8, self.inner.n, "bits"),)

    def start(self) -> None:
        encode_words(self.inner, np.zeros(self.inner.h, np.uint8))

    def work(self, batch: Batch) -> Batch:
        return batch.with_data(encode_words(self.inner, batch.data))
