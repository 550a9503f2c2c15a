from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from mnstream.dsp.pulses import check_sps, sps_for
from mnstream.errors import InputError
from mnstream.interop.traffic.destination import is_folder
from mnstream.runtime.block import Batch
from mnstream.support.pipes import is_pipe

from ..dsp._samples import DEFAULT_SPS, SAMPLES, stream_tags
from ._air import AirBlock, check_socket_item, is_endpoint
from .sample_source import SampleSource
from .zmq_source import ZmqSource


@dataclass
class AirSource(AirBlock):
    """Take complex samples as a zmq_source or a sample_source does, and tag them with `sps`.

    symbol_rate: Instead of `sps`, for a recording that gives its sample rate.
    item: The type of raw samples, if the name does not tell it. A pipe has cf32 by default.
    timeout_s: End the stream when a sender that was there has been gone this long.
    output: The receiver's. If that is a folder, more senders may come, and so `timeout_s` ends nothing.
    """

    pattern: Literal["pull", "sub", "req"] = "pull"
    bind: bool = False
    sps: float = DEFAULT_SPS
    symbol_rate: float | None = None
    item: str | None = None
    timeout_s: float | None = None
    output: str = ""

    outputs = (SAMPLES,)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sps(self.sps)
        if is_endpoint(self.air):
            check_socket_item(self.air, self.item)
            gone_s = None if is_folder(str(self.output)) else self.timeout_s
            self.inner = ZmqSource(**self.socket_options(), pattern=self.pattern, bind=self.bind, gone_s=gone_s)
        else:
            self.inner = SampleSource(Path(self.air), self.item)

    def start(self) -> None:
        super().start()
        if not is_pipe(self.air):  # A pipe tells what it holds with its first samples.
            self._stream_tags()

    def _stream_tags(self) -> dict[str, float | bool]:
        if not isinstance(self.inner, SampleSource):
            return {"sps": sps_for(self.air, None, self.sps, self.symbol_rate), "live": True}
        recording = self.inner.recording
        if not recording.kind.is_complex:
            raise InputError(
                f"{self.air}: its samples are real, and the modem needs I and Q; `replay` plays what `record` wrote"
            )
        return {"sps": sps_for(self.air, recording.sample_rate, self.sps, self.symbol_rate), "live": self.inner.is_live}

    def generate(self) -> Iterator[Batch | None]:
        for batch in self.inner.generate():
            yield None if batch is None else Batch(np.ravel(batch.data), stream_tags(batch) | self._stream_tags())
