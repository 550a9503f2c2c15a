from dataclasses import dataclass
from typing import Literal

import numpy as np

from mnstream.link.frames.framing import CodeFrames
from mnstream.runtime.block import Batch, Port, Traits

from ..coding._coded import TaggedBlock


@dataclass
class Framer(TaggedBlock):
    """Put a sync word and a rate header before each frame, so that a receiver needs no side channel.

    It is the last stage of packet_encoder, for a chain with an encoder of your choice.

    item: complex64 puts the symbols on the real axis.
    """

    item: Literal["float32", "complex64"] = "float32"

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._frames = CodeFrames(self.scheme, "framer")
        self.inputs = (Port("symbols", np.float32, self.inner.n, "samples", terms=self.frame_terms()),)
        self.outputs = (Port("frames", self.item, self._frames.format.length, "samples"),)

    def work(self, batch: Batch) -> Batch:
        frames = self._frames.frame(batch.data, self.settings_of(batch), batch.tags.get("bare", 0) != 0)
        return batch.with_data(frames.astype(self.item, copy=False))
