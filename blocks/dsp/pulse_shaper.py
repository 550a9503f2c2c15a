from dataclasses import dataclass

import numpy as np

from mnstream.dsp.pulses import RrcShaper, check_sps
from mnstream.errors import InputError
from mnstream.runtime.block import Batch, Block, Port

from ._samples import DEFAULT_SPS, SAMPLES, stream_tags


@dataclass
class PulseShaper(Block):
    """Turn symbols into samples, with root-raised-cosine pulses of roll-off 0.35, and tag them with `sps`.

    sps: Samples per symbol, from 2 to 64. It may be fractional.
    level: The RMS amplitude for symbols of unit energy. At 0.5, no sample of the modem is larger than 1.
    """

    sps: float = DEFAULT_SPS
    level: float = 0.5

    inputs = (Port("symbols", np.complex64, meaning="symbols"),)
    outputs = (SAMPLES,)
    keeps_state = zero_copy = passes_frames = True

    def __post_init__(self) -> None:
        check_sps(self.sps)
        if not self.level > 0:
            raise InputError(f"level is {self.level}; give a positive number")

    def start(self) -> None:
        RrcShaper(self.sps).push(np.ones(1, np.complex64))
        self._shaper = RrcShaper(self.sps)

    def work(self, batch: Batch) -> Batch:
        self._tags = stream_tags(batch) | {"sps": self.sps, "power": self.level**2 * batch.tags.get("power", [1.0])[-1]}
        return Batch(self._shaper.push(batch.data * np.float32(self.level)), self._tags)

    def finish(self) -> Batch | None:
        rest = self._shaper.flush()
        return Batch(rest, self._tags) if len(rest) else None
