from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.pulses import check_wide_sps
from mnstream.dsp.resampler import RateChanger
from mnstream.errors import InputError
from mnstream.runtime.block import Batch, Block

from ._samples import DEFAULT_SPS, SAMPLES, Hertz, in_pieces, sps_of

_LARGEST_RATIO = 10_000


@dataclass
class Resampler(Block):
    """Change the rate of complex samples by any ratio. It decimates first, and keeps 80% of the lower rate's band.

    sps: Samples per symbol to make, from 1.4 to 10,000; by default 4. The input's comes from the tag `sps`.
    sample_rate: The rate to make, instead. The input's comes from the tag `sample_rate`.
    """

    sps: float | None = None
    sample_rate: Hertz | None = None

    inputs = outputs = (SAMPLES,)
    keeps_state = zero_copy = passes_frames = True

    def __post_init__(self) -> None:
        if self.sample_rate is not None and (self.sps is not None or not self.sample_rate > 0):
            raise InputError("give either sps or a positive sample_rate")
        check_wide_sps(DEFAULT_SPS if self.sps is None else self.sps)

    def start(self) -> None:
        RateChanger(0.3).push(np.zeros(100, np.complex64))
        self._changer: RateChanger | None = None
        self._tags: dict[str, Any] = {}

    def _ratio_for(self, batch: Batch) -> float:
        if self.sample_rate is None:
            return (self.sps or DEFAULT_SPS) / sps_of(self, batch, None)
        if "sample_rate" not in batch.tags:
            raise InputError("the samples do not say their sample rate; give it at their source, or set sps here")
        ratio = self.sample_rate / float(batch.tags["sample_rate"][0])
        if not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
            raise InputError(f"the two rates may differ by a factor of {_LARGEST_RATIO:,} at most; use two resamplers")
        return ratio

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._changer is None:
            self._ratio = self._ratio_for(batch)
            self._changer = RateChanger(self._ratio)
        rates = {name: batch.tags[name][0] * self._ratio for name in ("sps", "sample_rate") if name in batch.tags}
        for samples, tags in in_pieces(batch, self._ratio):
            self._tags = tags | rates | ({} if self.sample_rate else {"sps": self.sps or DEFAULT_SPS})
            if len(made := self._changer.push(samples)):
                yield Batch(made, self._tags)

    def finish(self) -> Batch | None:
        return Batch(self._changer.flush(), self._tags) if self._changer else None
