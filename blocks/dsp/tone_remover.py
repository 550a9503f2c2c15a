from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.levels import Level
from mnstream.dsp.tones import NotchBank
from mnstream.runtime.block import Batch

from ._samples import SampleStage


@dataclass
class ToneRemover(SampleStage):
    """Take a DC offset and up to four steady tones out of complex samples, and tag them with their `level`.

    NaN and infinite samples become 0.
    """

    def make_stage(self, sps: float) -> NotchBank:
        self._invalid_batches = 0
        return NotchBank(sps)

    def work(self, batch: Batch) -> Batch | None:
        held = np.zeros(0, np.complex64)
        if self.stage and batch.tags.get("retunes", [0])[0] != self.tags.get("retunes", 0):
            held, self.stage = self.stage.flush(), None  # Another channel has other tones.
        samples = self.take(batch)
        invalid, cleaned = self.stage.invalid_samples, self.stage.push(samples)
        if self.stage.invalid_samples > invalid:
            self._invalid_batches += 1
            self.warn("NaN or infinite samples arrived, and count as erasures", self._invalid_batches)
        level = int(self.tags.get("level", self.stage.level))  # A tuner has seen the raw samples.
        cleaned = np.concatenate([held, cleaned]) if len(held) else cleaned
        return self.batch_of(cleaned, clipped=level == Level.CLIPPED, level=level)

    def finish(self) -> Batch | None:
        return self.batch_of(self.stage.flush()) if self.stage else None

    def report(self) -> dict[str, Any]:
        names = ("frequencies", "is_clipped", "invalid_samples")
        return {name: getattr(self.stage, name) for name in names} if self.stage else {}

    def summary(self) -> str:
        notes = [f"tone at {frequency:+.4f}" for frequency in self.report().get("frequencies", ())]
        return ", ".join([*notes, "clipping"] if self.report().get("is_clipped") else notes)
