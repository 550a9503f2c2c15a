from dataclasses import dataclass

import numpy as np

from mnstream.coding.word_decoder import DecoderName
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits

from ._coded import TaggedBlock
from ._stream import BatchDecoder


@dataclass
class BpDecoder(TaggedBlock):
    """Decode n LLRs to the encoder's input by sum-product, and tag it with `ok` and `iterations`.

    A coupled code's frames go through a sliding window, and come out that much later, without the tails.

    decoder: "composition", the default on MN block codes, steers a stuck frame. "bp" is all that a coupled code has.
    soft: Put out the word's a posteriori LLRs instead of its bits.
    precision: "mixed" tries each frame in int8 first.
    coset: Whether the encoder added the coset's sequence; by default as the code says.
    window: On a coupled code: the frames in the window; by default as the code says.
    chain: The encoder's, if it is not the code's own and frames come without the tag `k`.
    """

    decoder: DecoderName | None = None
    iterations: int = 100
    schedule: Schedule = "layered"
    soft: bool = False
    precision: Precision = "float32"
    coset: bool | None = None
    window: int | None = None
    chain: int | None = None

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.use_coset(self.coset)
        self.use_stream(self.window, self.chain)
        self.inputs = (Port("llr", np.float32, self.inner.n, "LLRs", code=self.mark(of_codewords=True)),)
        self.outputs = (
            Port("words", np.float32 if self.soft else np.uint8, self.inner.h, "LLRs" if self.soft else "bits"),
        )
        options = {name: getattr(self, name) for name in ("iterations", "schedule", "precision")}
        self._decoder = BatchDecoder(self, self.soft, name=self.decoder, **options)

    def start(self) -> None:
        if not self._run.has_time:
            self._decoder.compile()

    def work(self, batch: Batch) -> Batch | None:
        return self._decoder.decode(batch)

    def finish(self) -> list[Batch]:
        return self._decoder.finish()

    def report(self) -> dict[str, int]:
        window = self.inner.chains.window
        return {"latency_symbols": window * self.inner.n} if window > 1 else {}

    def summary(self) -> str:
        return "latency {latency_symbols:,} BPSK symbols".format(**self.report()) if self.report() else ""
