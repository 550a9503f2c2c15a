import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.decimator import Decimator
from mnstream.dsp.levels import Level, LevelWatch, without_invalid
from mnstream.dsp.tones import NotchBank
from mnstream.runtime.block import Batch

from ._samples import SampleStage

_DECIMATE_FROM_SPS, _LEAST_SPS_LEFT = 16, 4


@dataclass
class ToneRemover(SampleStage):
    """Take a DC offset and up to four steady tones out of complex samples, and tag them with their `level`.

    NaN and infinite samples become 0.

    decimate: Bring 16 or more samples per symbol down to between 4 and 8 first, and say so in the tag `sps`.
    """

    decimate: bool = False

    def start(self) -> None:
        super().start()
        self._levels, self._invalid_samples, self._invalid_batches = LevelWatch(), 0, 0
        self._ready: list[np.ndarray] = []

    def make_stage(self, sps: float) -> NotchBank:
        is_decimated = self.decimate and sps >= _DECIMATE_FROM_SPS
        self._decimator = Decimator(int(math.log2(sps / _LEAST_SPS_LEFT)) if is_decimated else 0)
        self.tags |= {"sps": sps / self._decimator.factor, "decimation": self._decimator.factor}
        return NotchBank(self.tags["sps"])

    def work(self, batch: Batch) -> Batch | None:
        held = np.zeros(0, np.complex64)
        if self.stage and batch.tags.get("retunes", [0])[0] != self.tags.get("retunes", 0):
            held, self.stage = self.stage.flush(), None  # Another channel has other tones.
        samples, invalid = without_invalid(self.take(batch))
        if invalid:
            self._invalid_samples, self._invalid_batches = self._invalid_samples + invalid, self._invalid_batches + 1
            self.warn("NaN or infinite samples arrived, and count as erasures", self._invalid_batches)
        self._levels.push(samples)
        cleaned = self.stage.push_valid(self._decimator.push(samples))
        self._ready += [held, cleaned] if len(held) else [cleaned]
        # Small batches cost the later blocks most of their time, so those of a recording are gathered.
        if len(self._ready) < self._decimator.factor and not self.tags.get("live", True) and "retunes" not in self.tags:
            return None
        return self._send_ready()

    def finish(self) -> Batch | None:
        if self.stage is None:
            return None
        self._ready += [self.stage.push_valid(self._decimator.flush()), self.stage.flush()]
        return self._send_ready()

    def _level(self) -> Level:
        return Level(self.tags.get("level", self._levels.level))  # A tuner has seen the raw samples.

    def _send_ready(self) -> Batch | None:
        samples, self._ready = self._ready[0] if len(self._ready) == 1 else np.concatenate(self._ready), []
        tags = {"clipped": self._level() == Level.CLIPPED, "level": int(self._level())}
        if "sample_rate" in self.tags:
            tags["sample_rate"] = self.tags["sample_rate"] / self._decimator.factor
        return self.batch_of(samples, **tags)

    def report(self) -> dict[str, Any]:
        if self.stage is None:
            return {}
        is_clipped = self._level() == Level.CLIPPED
        return {
            "frequencies": self.stage.frequencies,
            "is_clipped": is_clipped,
            "invalid_samples": self._invalid_samples,
        }

    def summary(self) -> str:
        notes = [f"tone at {frequency:+z.4f}" for frequency in self.report().get("frequencies", ())]
        return ", ".join([*notes, "clipping"] if self.report().get("is_clipped") else notes)
