from dataclasses import dataclass, fields

import numpy as np

from mnstream.coding.warm_up import exact_decoder, first_pass
from mnstream.coding.word_decoder import DecoderName
from mnstream.decoding.check_options import CheckOptions, CheckRule
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.decoding.own_decoder import is_own
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits

from ._coded import TaggedBlock
from ._stream import BatchDecoder


@dataclass
class BpDecoder(TaggedBlock):
    """Decode n LLRs to the encoder's input by belief propagation, and tag it with `ok` and `iterations`.

    A coupled code's frames go through a sliding window, and come out that much later, without the tails.

    decoder: "composition", the default on MN block codes, steers a stuck frame. "bp" is all that a coupled code has.
        "file.py:name" is your own: name(H) returns a function from (frames, columns) LLRs to bits.
    soft: Put out the word's a posteriori LLRs instead of its bits.
    precision: "mixed" tries each frame in int8 first.
    coset: Whether the encoder added the coset's sequence; by default as the code says.
    window: On a coupled code: the frames in the window; by default as the code says.
    chain: The encoder's, if it is not the code's own and frames come without the tag `k`.
    check_rule: With "min-sum", the decoder is always "bp".
    scale: Multiplies min-sum's minimum.
    offset: Is taken off min-sum's minimum, as an LLR.
    fixed_point: For min-sum: the bits of the channel values, the messages and the sums, as "6,6,8".
    step: The LLR of one step of fixed point.
    osd: The order of an ordered-statistics decoder for the frames that fail.
    """

    decoder: DecoderName | None = None
    iterations: int = 100
    schedule: Schedule = "layered"
    soft: bool = False
    precision: Precision = "float32"
    coset: bool | None = None
    window: int | None = None
    chain: int | None = None
    check_rule: CheckRule = "sum-product"
    scale: float = 1.0
    offset: float = 0.0
    fixed_point: str | list[int] | None = None
    step: float = 0.5
    osd: int | None = None

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.use_coset(self.coset)
        self.use_stream(self.window, self.chain)
        self.inputs = (Port("llr", np.float32, self.inner.n, "LLRs", code=self.mark(of_codewords=True)),)
        self.outputs = (
            Port("words", np.float32 if self.soft else np.uint8, self.inner.h, "LLRs" if self.soft else "bits"),
        )
        names = ("iterations", "schedule", "precision", *(each.name for each in fields(CheckOptions)))
        options = {name: getattr(self, name) for name in names}
        self._decoder = BatchDecoder(self, self.soft, name=self.decoder, **options)
        is_usual = self.check_rule == "sum-product" and self.schedule == "layered" and not is_own(self.decoder)
        if is_usual and self.inner.circulants and not self.inner.coupling:
            steps = (exact_decoder, first_pass) if self.precision == "mixed" else (exact_decoder,)
            self.traits = self.traits._replace(warm_up_steps=steps)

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
