from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mnstream.errors import InputError
from mnstream.link import packet_coding
from mnstream.runtime.block import Batch, Port, StreamRate, Wiring

from ..coding._coded import RATE, CodedBlock
from ._packets import lengths_of

_FRAMES_PER_BATCH = 256


@dataclass
class PacketEncoder(CodedBlock):
    """Turn each row of 1 to 65,536 bytes into whole frames of ±1, for any BPSK or QPSK modulator and a packet_decoder.

    A row's tags `length` and `rate`, if it has them, give its bytes and its own rate. A rate_controller may set the
    rate, on the optional port `rate`. A file_source or an adaptive_source has cut its packets to fit the frames, and
    chosen their rate, so those go out as they are.

    rate: By default 0.3, or an ordinary code's own.
    item: complex64 puts the symbols on the real axis.
    """

    rate: float | None = None
    item: Literal["float32", "complex64"] = "float32"

    live = ("rate",)
    keeps_state = True
    _takes_frames = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._encoder = packet_coding.PacketEncoder(self.inner, self.rate)
        self.inputs = (Port("packets", np.uint8, terms=self.rate_terms()), RATE)
        self.outputs = (Port("symbols", self.item, self._encoder.frame_symbols, "samples", rate=StreamRate(1.0)),)

    def check_wiring(self, wiring: Wiring) -> None:
        meaning = wiring.arriving["packets"].meaning if "packets" in wiring.arriving else None
        self._takes_frames = meaning == "bits" and any("packets" in port.terms for port in wiring.upstream["packets"])
        if meaning not in (None, "bytes") and not self._takes_frames:
            raise InputError(f"its input is {meaning}; give it rows of bytes, or a file_source")

    def work(self, batch: Batch) -> Iterator[Batch]:
        if batch.port == RATE.name:
            self.rate = float(batch.data[-1, 0])
            return
        for frames in self._frames(batch):
            for first in range(0, len(frames), _FRAMES_PER_BATCH):
                yield Batch(frames[first : first + _FRAMES_PER_BATCH].astype(self.item, copy=False))

    def _frames(self, batch: Batch) -> Iterator[np.ndarray]:
        if self._takes_frames:
            yield self._encoder.frames(batch.data, batch.tags[self.scheme.tag])
            return
        rates = batch.tags["rate"].tolist() if "rate" in batch.tags else [self.rate] * len(batch)
        for row, length, rate in zip(batch.data, lengths_of(batch).tolist(), rates, strict=True):
            yield self._encoder.encode(row[:length], rate).reshape(-1, self._encoder.frame_symbols)
