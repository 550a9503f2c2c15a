from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.decimator import Decimator, decimator_for
from mnstream.dsp.levels import Level, LevelWatch
from mnstream.dsp.tones import NotchBank
from mnstream.runtime.block import Batch, StreamRate
from mnstream.support.units import hertz_text

from ._samples import InvalidSamples, SampleStage


@dataclass
class ToneRemover(SampleStage):
    """Take a DC offset and up to four steady tones out of complex samples, and tag them with their `level`.

    NaN and infinite samples become 0.

    decimate: Bring 16 or more samples per symbol down to between 4 and 8 first, and say so in the tag `sps`.
    """

    decimate: bool = False

    def output_rate(self) -> StreamRate:
        rate = StreamRate(self.sps).filled_from(self.arriving)
        if not self.decimate:
            return rate
        return rate.scaled(1 / decimator_for(rate.sps).factor) if rate.sps else StreamRate()

    def start(self) -> None:
        super().start()
        self._levels = LevelWatch()
        self._invalid = InvalidSamples(self)

    def make_stage(self, sps: float) -> NotchBank:
        self._decimator = decimator_for(sps) if self.decimate else Decimator(0)
        return NotchBank(sps / self._decimator.factor)

    def work(self, batch: Batch) -> list[Batch]:
        held = []
        if self.stage and batch.tags.get("retunes", [0])[0] != self.track.latest.get("retunes", 0):
            held = self.finish()
            self.stage = None  # Another channel has other tones.
        samples = self._levels.checked(self.take(batch))
        self._invalid.note(self._levels)
        return held + self._batches(self.stage.push_valid(self._decimator.push(samples)))

    def finish(self) -> list[Batch]:
        if self.stage is None:
            return []
        return self._batches(np.concatenate([self.stage.push_valid(self._decimator.flush()), self.stage.flush()]))

    def _level(self) -> Level:
        return Level(self.track.latest.get("level", self._levels.level))  # A tuner has seen the raw samples.

    def _batches(self, samples: np.ndarray) -> list[Batch]:
        factor, level = self._decimator.factor, self._level()
        own = {"sps": self.stream_sps / factor, "decimation": factor * self.track.latest.get("decimation", 1)}
        return self.track.cut(samples, 1 / factor, clipped=level == Level.CLIPPED, level=int(level), **own)

    def report(self) -> dict[str, Any]:
        if self.stage is None:
            return {}
        is_clipped = self._level() == Level.CLIPPED
        return {
            "frequencies": self.stage.frequencies,
            "is_clipped": is_clipped,
            "invalid_samples": self._levels.invalid_samples,
        }

    def summary(self) -> str:
        notes = [f"tone at {self._place(frequency)}" for frequency in self.report().get("frequencies", ())]
        return ", ".join([*notes, "clipping"] if self.report().get("is_clipped") else notes)

    def _place(self, symbol_rates: float) -> str:
        if sample_rate := self.track.latest.get("sample_rate"):
            return hertz_text(round(symbol_rates * sample_rate / self.stream_sps), sign="+")
        return f"{symbol_rates:+z.3f} symbol rates"
