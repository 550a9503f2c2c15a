from dataclasses import dataclass

import numpy as np

from mnstream.coding.word_decoder import Mode, WordDecoder, check_decoding
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.runtime.block import Batch, Port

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

    decoder: Mode | None = None
    iterations: int = 100
    schedule: Schedule = "layered"
    soft: bool = False
    precision: Precision = "float32"
    coset: bool | None = None
    window: int | None = None
    chain: int | None = None

    passes_frames = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.use_coset(self.coset)
        self.use_stream(self.window, self.chain)
        self.inputs = (Port("llr", np.float32, self.inner.n, "LLRs", code=self.mark(of_codewords=True)),)
        self.outputs = (
            Port("words", np.float32 if self.soft else np.uint8, self.inner.h, "LLRs" if self.soft else "bits"),
        )
        options = (self.decoder, self.iterations, self.schedule, self.precision)
        check_decoding(self.inner, *options)
        self._decoder: WordDecoder | BatchDecoder = (
            BatchDecoder(self.inner, self.iterations, self.soft)
            if self.inner.coupling
            else WordDecoder(self.inner, *options)
        )

    def start(self) -> None:
        self._decoder.compile()

    def work(self, batch: Batch) -> Batch | None:
        if isinstance(self._decoder, BatchDecoder):
            if "k" in batch.tags:
                return self._decoder.decode(batch)
            return self._decoder.decode_bare(batch, int(self.settings_of(batch)[0]))
        settings = self.settings_of(batch)
        words = self._decoder.decode(batch.data, settings, self.soft)
        ok = words.converged & self.scheme.fits(words.bits, settings)
        data = np.log(words.ratios) if self.soft else words.bits
        return batch.with_data(data, ok=ok, iterations=words.iterations, **{self.scheme.tag: settings})

    def finish(self) -> Batch | None:
        return self._decoder.finish() if isinstance(self._decoder, BatchDecoder) else None

    def report(self) -> dict[str, int]:
        coupling = self.inner.coupling
        return {"latency_symbols": coupling.window * self.inner.n} if coupling else {}

    def summary(self) -> str:
        return "latency {latency_symbols:,} BPSK symbols".format(**self.report()) if self.inner.coupling else ""
