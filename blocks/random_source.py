import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.coding.randomness import Stream, random_bits, stream_key
from mnstream.coding.rates import message_lengths
from mnstream.errors import check_count
from mnstream.runtime.block import Batch, Port

from ._clock import paced_sizes
from ._coded import CodedBlock, Rates


@dataclass
class RandomSource(CodedBlock):
    """Make random messages, tagged with the weight and the length k that their rate calls for.

    rate: One rate, or a list that the frames take in turn.
    frames: How many to send; 0 runs until Ctrl-C.
    batch: Frames in a message; by default what the graph takes in about 40 ms.
    words: Send h uniform bits instead of k, for the equivalent parallel channel.
    """

    rate: Rates = 0.3
    frames: int = 100_000
    seed: int = 0
    batch: int | None = None
    words: bool = False

    outputs = (Port("messages", np.uint8, meaning="bits"),)
    live = ("rate",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.weights_at(self.rate)
        stream_key(self.seed, Stream.MESSAGE)
        check_count("frames", self.frames, 0, 2**43)
        self._size = self.batch_frames(self.batch)

    def generate(self) -> Iterator[Batch]:
        end = self.frames or 2**43
        first, sizes = 0, paced_sizes(self._size) if self.batch is None else itertools.repeat(self._size)
        while first < end:
            indices = np.arange(first, min(first + next(sizes), end))
            first += len(indices)
            cycle = self.weights_at(self.rate)
            weights = cycle[indices % len(cycle)]
            if self.words:
                yield Batch(random_bits(self.seed, indices, self.inner.h), {"index": indices, "weight": weights})
                continue
            lengths = message_lengths(self.inner.h, weights)
            bits = random_bits(self.seed, indices, int(lengths.max()))
            if lengths.min() < bits.shape[1]:
                bits &= np.arange(bits.shape[1]) < lengths[:, None]
            yield Batch(bits, {"index": indices, "weight": weights, "length": lengths})
