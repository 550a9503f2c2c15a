from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from mnstream.dsp.pulses import check_sps
from mnstream.modem.receive.acquisition import Detection
from mnstream.modem.receive.receiver import Frame, FrameFollower
from mnstream.modem.receive.warm_up import compile_kernels
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.traits import Traits

from ..dsp._samples import SAMPLES, sps_of
from ._modem import ModemBlock


@dataclass
class SymbolSync(ModemBlock):
    """The matched filter: follow the symbol clock and the frequency from each preamble, read the headers, and equalise.

    It takes a preamble_detector's output. Each frame of symbols has the tags `mode`, `frequency`, `position`
    (in samples) and `echo_db` (the strength of the equaliser's taps), `follows` (no frame is missing before it). On a
    coupled code, `missed` estimates how many are.

    sps: Samples per symbol; by default from the tag `sps`.
    """

    sps: float | None = None

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (SAMPLES,)
        self.outputs = (Port("symbols", np.complex64, meaning="symbols", code=self.source_mark()),)

    def start(self) -> None:
        compile_kernels(self._run.has_time)
        self._sync: FrameFollower | None = None
        self._last: Frame | None = None
        self._live = False

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._sync is None:
            self._sps = check_sps(sps_of(self, batch, self.sps))
            self._sync = FrameFollower(self.format, self._sps)
        self._live = bool(batch.tags.get("live", [False])[0])
        if "search" in batch.tags:
            self._sync.search_by_itself(float(batch.tags.get("centre", [0.0])[-1]))
        announced = zip(batch.tags.get("preamble", ()), batch.tags.get("frequency", ()), strict=False)
        detections = [Detection(float(position), float(frequency), 0.0) for position, frequency in announced]
        return self._batches(self._sync.push(batch.data.ravel(), detections))

    def finish(self) -> Iterator[Batch]:
        return self._batches(self._sync.flush() if self._sync else [])

    def _batches(self, frames: list[Frame]) -> Iterator[Batch]:
        for mode, group in groupby(frames, lambda frame: frame.mode):
            run = list(group)
            symbols, _, positions, frequencies, follows, echoes_db = zip(*run, strict=True)
            tags = {"position": positions, "frequency": frequencies, "follows": follows, "live": self._live}
            tags |= {"sps": self._sps, "echo_db": np.maximum(echoes_db, -99)}
            if self.inner.coupling:
                pairs = zip([self._last, *run], run, strict=False)
                tags["missed"] = [frame.missed_since(before, self._sps) for before, frame in pairs]
            self._last = run[-1]
            yield Batch(np.array(symbols), self.mode_tags(mode) | tags)

    def report(self) -> dict[str, Any]:
        state = {"locked": bool(self._sync and self._sync.locked), "locks": self._sync.locks if self._sync else 0}
        state["preambles"] = self._sync.preambles if self._sync else 0
        if self._last is None:
            return state
        if (mode := self._last.mode) is None:
            return state | {"frequency": self._last.frequency}
        return state | {"frequency": self._last.frequency, "modulation": mode.modulation, "rate": mode.k / mode.n}

    def summary(self) -> str:
        state = "locked" if self.report()["locked"] else "searching"
        return (
            f"{state}, {self._last.mode or 'segments for fading'}, {self._last.frequency:+z.4f} cycles per symbol"
            if self._last
            else state
        )
