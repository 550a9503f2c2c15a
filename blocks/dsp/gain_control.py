import math
from dataclasses import dataclass

from mnstream.dsp.gain import SteppedGain
from mnstream.runtime.block import Batch

from ._samples import SampleStage

_SILENT_DB = -140.0


@dataclass
class GainControl(SampleStage):
    """Bring the power of complex samples near 1, and blank impulses and static crashes.

    The gain holds still until the level steps by 4 dB, and while it fades. Samples that stand 12 dB above their
    surroundings are blanked, and so are stretches of up to 400 symbols that stand 9 dB above.
    """

    def make_stage(self, sps: float) -> SteppedGain:
        return SteppedGain(sps)

    def work(self, batch: Batch) -> list[Batch]:
        samples = self.take(batch)
        return self.batches_of(self.stage.push(samples))

    def finish(self) -> list[Batch]:
        return self.batches_of(self.stage.flush()) if self.stage else []

    def summary(self) -> str:
        if not (self.stage and self.stage.power):
            return ""
        level_db = 10 * math.log10(self.stage.power)
        return f"level {level_db:.1f} dBFS" if level_db > _SILENT_DB else "silent"
