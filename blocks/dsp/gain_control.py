import math
from dataclasses import dataclass

from mnstream.dsp.gain import Agc
from mnstream.runtime.block import Batch

from ._samples import SampleStage


@dataclass
class GainControl(SampleStage):
    """Bring the power of complex samples near 1, and blank impulses.

    The gain holds still until the level steps by 4 dB, and while it fades. Samples that stand 12 dB above their
    surroundings are blanked.
    """

    def make_stage(self, sps: float) -> Agc:
        return Agc(sps)

    def work(self, batch: Batch) -> Batch | None:
        samples = self.take(batch)
        return self.batch_of(self.stage.push(samples))

    def finish(self) -> Batch | None:
        return self.batch_of(self.stage.flush()) if self.stage else None

    def summary(self) -> str:
        return f"level {10 * math.log10(self.stage.power):.1f} dB" if self.stage and self.stage.power else ""
