from dataclasses import dataclass

import numpy as np

from mnstream.coding.warm_up import encoder
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits

from ._coded import TaggedBlock
from ._stream import BatchEncoder


@dataclass
class InnerEncoder(TaggedBlock):
    """Encode h-bit words into n code bits. An ordinary code's words are its k message bits.

    A coupled code's frames are the positions of one stream. A tail, whose frames have k = 0, ends each chain,
    each burst and the stream.

    rate: On a code with rate profiles, for frames that come without the tag `k`.
    coset: Add a fixed sequence, so that a slipped frame never decodes; by default as the code says.
    chain: On a coupled code: the message frames between two tails; by default as the code says.
    """

    coset: bool | None = None
    chain: int | None = None

    traits = Traits(passes_frames=True, warm_up_steps=(encoder,))

    def __post_init__(self) -> None:
        super().__post_init__()
        self.use_coset(self.coset)
        self.use_stream(chain=self.chain)
        self.inner.check_encodable()
        self.inputs = (Port("words", np.uint8, self.inner.h, "bits", code=self.mark()),)
        self.outputs = (Port("bits", np.uint8, self.inner.n, "bits", code=self.mark(of_codewords=True)),)

    @property
    def needs_setting(self) -> bool:
        """Only rate profiles change which bits are sent."""
        return self.inner.profile is not None

    def start(self) -> None:
        self._encoder = BatchEncoder(self)

    def work(self, batch: Batch) -> Batch | None:
        return self._encoder.encode(batch)

    def finish(self) -> Batch | None:
        return self._encoder.finish()
