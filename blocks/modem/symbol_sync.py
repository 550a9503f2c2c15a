from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from mnstream.modem.receive.acquisition import Detection
from mnstream.modem.receive.frames import Frame
from mnstream.modem.receive.receiver import Receiver
from mnstream.modem.receive.warm_up import compile_kernels
from mnstream.runtime.block import Batch, Port, StreamRate
from mnstream.runtime.tag_track import TagTrack
from mnstream.runtime.traits import Traits

from ..dsp._samples import SAMPLES, SampleBlock
from ._modem import ModemBlock
from ._receiving import frame_tags, lock_report

_KEPT_SYMBOLS = 1 << 18  # No frame comes out later than this after its samples.


@dataclass
class SymbolSync(ModemBlock, SampleBlock):
    """The matched filter: follow the symbol clock and the frequency from each preamble, read the headers, and equalise.

    It runs the states of a modem_demodulator alone, on samples of about unit power, and also takes the preambles that a
    preamble_detector announces. Each frame of symbols has the tags `mode`, `frequency`, `position`, `echo_db`,
    `follows` and `missed`.

    sps: Samples per symbol; by default from the tag `sps`.
    """

    sps: float | None = None

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (SAMPLES,)
        self.outputs = (Port("symbols", np.complex64, meaning="symbols", code=self.source_mark()),)

    def output_rate(self) -> StreamRate:
        return StreamRate(1.0)

    def start(self) -> None:
        compile_kernels(self._run.has_time)
        self._receiver: Receiver | None = None
        self._track = TagTrack()
        self._last: Frame | None = None

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._receiver is None:
            self._rates = self.rates_of(batch, self.sps)
            self._receiver = Receiver(self.format, self._rates, decimates=False)
        self._track.add(batch)
        self._receiver.search.centre_on(float(batch.tags.get("centre", [0.0])[-1]))
        announced = zip(batch.tags.get("preamble", ()), batch.tags.get("frequency", ()), strict=False)
        self._receiver.search.preambles += [Detection(float(at), float(frequency), 0.0) for at, frequency in announced]
        return self._batches(self._receiver.synchronize(batch.data.ravel()))

    def finish(self) -> Iterator[Batch]:
        return self._batches(self._receiver.synchronize(np.zeros(0), has_ended=True) if self._receiver else [])

    def _batches(self, frames: list[Frame]) -> Iterator[Batch]:
        for mode, group in groupby(frames, lambda frame: frame.mode):
            run = list(group)
            self._last = run[-1]
            tags = frame_tags(run, self._track, self._rates.sps) | self.mode_tags(mode)
            yield Batch(np.array([frame.symbols for frame in run]), tags)
            self._track.forget_before(self._last.position - _KEPT_SYMBOLS * self._rates.sps)

    def report(self) -> dict[str, Any]:
        return lock_report(self._receiver, self._last, self._last and self._last.mode)

    def summary(self) -> str:
        state = "locked" if self.report()["locked"] else "searching"
        if self._last is None:
            return state
        return f"{state}, {self._last.mode or 'segments for fading'}, {self._last.frequency:+z.4f} cycles per symbol"
