from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.dsp.pulses import ROLL_OFF, RrcShaper, check_roll_off, check_sps
from mnstream.errors import InputError
from mnstream.runtime.block import Batch, Port, StreamRate
from mnstream.runtime.tag_track import TagTrack

from ._samples import DEFAULT_SPS, SAMPLES, SampleBlock, in_pieces


@dataclass
class PulseShaper(SampleBlock):
    """Turn real or complex symbols into samples, with root-raised-cosine pulses, and tag them with `sps` and `power`.

    sps: Samples per symbol, from 2 to 64. It may be fractional.
    level: The RMS amplitude for symbols of unit energy. At 0.5, no sample of the modem is larger than 1.
    roll_off: The modem's receiver expects 0.35.
    """

    sps: float = DEFAULT_SPS
    level: float = 0.5
    roll_off: float = ROLL_OFF

    inputs = (Port("symbols", None, meaning="symbols", rate=StreamRate(1.0)),)
    outputs = (SAMPLES,)

    def __post_init__(self) -> None:
        check_sps(self.sps)
        check_roll_off(self.roll_off)
        if not self.level > 0:
            raise InputError(f"level is {self.level}; give a positive number")

    def output_rate(self) -> StreamRate:
        return StreamRate(1.0, self.arriving.sample_rate).scaled(self.sps)

    def start(self) -> None:
        RrcShaper(self.sps).push(np.ones(1, np.complex64))
        self._shaper = RrcShaper(self.sps, self.roll_off)
        self._track = TagTrack()

    def work(self, batch: Batch) -> Iterator[Batch]:
        power = self.level**2 * batch.tags.get("power", np.ones(len(batch)))
        for piece in in_pieces(batch.with_data(batch.data, power=power), self.sps):
            self._track.add(piece)
            symbols = piece.data.astype(np.complex64, copy=False) * np.float32(self.level)
            yield from self._track.cut(self._shaper.push(symbols), self.sps, sps=self.sps)

    def finish(self) -> list[Batch]:
        return self._track.cut(self._shaper.flush(), self.sps, sps=self.sps)
