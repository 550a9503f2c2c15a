from dataclasses import dataclass

from mnstream.runtime.block import Batch, Block, Port


@dataclass
class NullSink(Block):
    """Discard frames."""

    inputs = (Port("in", None),)
    zero_copy = True

    def work(self, batch: Batch) -> None:
        pass
