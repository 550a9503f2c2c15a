from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mnstream.runtime.block import Batch, Block, Port
from mnstream.support.randomness import Stream, random_bits, stream_key


@dataclass
class Scrambler(Block):
    """Add a uniform random sequence z to each word, and give z to the decoder on the port `side`."""

    seed: int = 0

    inputs = (Port("words", np.uint8, meaning="bits"),)
    outputs = (Port("words", np.uint8, "same", "bits"), Port("side", np.uint8, "same", "bits"))
    zero_copy = True

    def __post_init__(self) -> None:
        stream_key(self.seed, Stream.SCRAMBLER)

    def work(self, batch: Batch) -> Iterator[Batch]:
        sequence = random_bits(self.seed, batch.tags["index"], batch.data.shape[1], Stream.SCRAMBLER)
        yield batch.with_data(batch.data ^ sequence)
        yield replace(batch.with_data(sequence), port="side")
