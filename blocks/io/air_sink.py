from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mnstream.runtime.block import Batch

from ..dsp._samples import SAMPLES, sps_of
from ._air import AirBlock, check_socket_item, is_endpoint
from .sample_sink import SampleSink
from .zmq_sink import ZmqSink


@dataclass
class AirSink(AirBlock):
    """Send complex samples as a zmq_sink does, or record them as a sample_sink does.

    symbol_rate: With `sps`, it gives a recording its sample rate, where no tag does.
    sps: By default from the tag `sps`.
    timeout_s: Give up when a peer that was there has been gone this long.
    item: The type to write, such as cu8, cs8, cs16 or cf32, if the name does not tell it.
    force: Replace a file that is no recording.
    """

    pattern: Literal["push", "pub", "rep"] = "push"
    bind: bool = True
    sps: float | None = None
    symbol_rate: float | None = None
    timeout_s: float = 30.0
    item: str | None = None
    force: bool = False

    inputs = (SAMPLES,)

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_endpoint(self.air):
            check_socket_item(self.air, self.item)
            self.inner = ZmqSink(
                **self.socket_options(), pattern=self.pattern, bind=self.bind, timeout_s=self.timeout_s
            )
        else:
            self.inner = SampleSink(
                Path(self.air), self.symbol_rate and self.sps and self.symbol_rate * self.sps, self.item, self.force
            )
        self.uses_stdout = self.inner.uses_stdout

    def work(self, batch: Batch) -> None:
        if isinstance(self.inner, SampleSink):
            if self.symbol_rate and self.inner.sample_rate is None:
                self.inner.sample_rate = self.symbol_rate * sps_of(self, batch, self.sps)
            self.inner.work(batch)
        else:
            self.inner.work(Batch(batch.data))
