"""Five kinds of block, which together send a text with a repetition code."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream import Batch, Block, Flowgraph, InputError, Port, blocks

REPEATS = 9


@dataclass
class TextSource(Block):
    """A frame for each byte of a text, with each bit repeated."""

    text: str

    outputs = (Port("bits", np.uint8, 8 * REPEATS, "bits"),)

    def __post_init__(self) -> None:
        if not self.text:
            raise InputError("text is empty; give something to send")

    def generate(self) -> Iterator[Batch]:
        """The stream ends when this returns."""
        letters = np.frombuffer(self.text.encode(), np.uint8)
        for first in range(0, len(letters), 4):
            bits = np.unpackbits(letters[first : first + 4, None], axis=1)
            yield Batch(bits.repeat(REPEATS, axis=1))


@dataclass
class Ramp(Block):
    """Turn the signal down a little more with each frame."""

    db_per_frame: float = 0.25

    inputs = (Port("symbols", np.float32),)
    outputs = (Port("symbols", np.float32, "same"),)
    keeps_state = True

    def start(self) -> None:
        """Called before each run."""
        self.frames = 0

    def work(self, batch: Batch) -> Batch:
        """The result does not depend on how the stream is cut into batches."""
        numbers = self.frames + np.arange(len(batch))
        self.frames += len(batch)
        gains = 10 ** (-self.db_per_frame * numbers / 20)
        return batch.with_data((batch.data * gains[:, None]).astype(np.float32))


@dataclass
class PowerMeter(Block):
    """Tag each frame with its mean power."""

    inputs = (Port("samples", np.float32),)
    outputs = (Port("samples", np.float32, "same"),)

    def work(self, batch: Batch) -> Batch:
        """A tag has one number for each frame."""
        return batch.with_data(batch.data, power_db=10 * np.log10((batch.data**2).mean(axis=1)))


@dataclass
class RepetitionDecoder(Block):
    """Add up the copies of each bit."""

    inputs = (Port("samples", np.float32, 8 * REPEATS),)
    outputs = (Port("bits", np.uint8, 8, "bits"),)

    def work(self, batch: Batch) -> Batch:
        """The tag `ok` says whether the decoder trusts its result."""
        sums = batch.data.reshape(len(batch), 8, REPEATS).sum(axis=2)
        return batch.with_data((sums < 0).astype(np.uint8), ok=np.abs(sums).min(axis=1) > 1)


@dataclass
class TextSink(Block):
    """Put the text together, with _ for a byte that is in doubt."""

    inputs = (Port("bits", np.uint8, 8, "bits"),)
    keeps_state = True

    def start(self) -> None:
        """Called before each run."""
        self.letters = bytearray()
        self.power_db = 0.0

    def work(self, batch: Batch) -> None:
        """Tags from any block upstream arrive here."""
        self.letters += np.where(batch.tags["ok"], np.packbits(batch.data), ord("_")).astype(np.uint8).tobytes()
        self.power_db = float(batch.tags["power_db"][-1])

    def report(self) -> dict[str, object]:
        """These figures go into the run's result."""
        return {"text": self.letters.decode(errors="replace"), "last_power_db": round(self.power_db, 1)}


def main() -> None:
    """Join them with two stock blocks."""
    graph = Flowgraph().connect(
        TextSource("The signal fades, and the decoder begins to doubt its bytes."),
        blocks.BpskMapper(),
        Ramp(),
        blocks.AwgnChannel(esn0_db=8),
        PowerMeter(),
        RepetitionDecoder(),
        TextSink(),
    )
    print(graph.run().blocks["text_sink"].report)


if __name__ == "__main__":
    main()
