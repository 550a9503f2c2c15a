from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.dsp.pulses import check_wide_sps
from mnstream.dsp.resampler import RateChanger
from mnstream.errors import InputError
from mnstream.runtime.block import Batch, StreamRate
from mnstream.runtime.tag_track import TagTrack

from ._samples import DEFAULT_SPS, SAMPLES, Hertz, SampleBlock, in_pieces

_LARGEST_RATIO = 10_000


@dataclass
class Resampler(SampleBlock):
    """Change the rate of complex samples by any ratio. It decimates first, and keeps 80% of the lower rate's band.

    sps: Samples per symbol to make, from 1.4 to 10,000; by default 4.
    sample_rate: The rate to make, instead.
    ratio: The samples to make of each one, instead.
    clock_ppm: Instead: take so many more samples in a million and keep the stated rate, as a clock that is off does.
    """

    sps: float | None = None
    sample_rate: Hertz | None = None
    ratio: float | None = None
    clock_ppm: float | None = None

    inputs = outputs = (SAMPLES,)

    def __post_init__(self) -> None:
        given = [value for value in (self.sps, self.sample_rate, self.ratio, self.clock_ppm) if value is not None]
        if len(given) > 1 or not (self.sample_rate is None or self.sample_rate > 0):
            raise InputError("give either sps or a positive sample_rate, or else ratio or clock_ppm")
        if abs(self.clock_ppm or 0) > 1e5:
            raise InputError("a clock may be 100,000 ppm off at most; give a ratio instead")
        self._sps = check_wide_sps(DEFAULT_SPS if self.sps is None else self.sps) if given in ([], [self.sps]) else None
        self._ratio_for(StreamRate())

    def _ratio_for(self, rate: StreamRate) -> float | None:
        """None if the input's rate does not tell."""
        if self.clock_ppm is not None:
            return 1 + self.clock_ppm * 1e-6
        ratio = self.ratio
        if self._sps and rate.sps:
            ratio = self._sps / rate.sps
        elif self.sample_rate and rate.sample_rate:
            ratio = self.sample_rate / rate.sample_rate
        if ratio is not None and not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
            raise InputError(f"the two rates may differ by a factor of {_LARGEST_RATIO:,} at most; use two resamplers")
        return ratio

    def _rate_after(self, rate: StreamRate) -> StreamRate:
        if self.clock_ppm is not None:
            return rate
        ratio = self._ratio_for(rate)
        return StreamRate(self._sps, self.sample_rate).filled_from(rate.scaled(ratio) if ratio else StreamRate())

    def output_rate(self) -> StreamRate:
        return self._rate_after(self.arriving)

    def start(self) -> None:
        RateChanger(0.3).push(np.zeros(100, np.complex64))
        self._changer: RateChanger | None = None
        self._track = TagTrack()

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._changer is None:
            rate = self.rate_of(batch)
            rate = rate._replace(sps=self.sps_of(batch)) if self._sps else rate
            if (ratio := self._ratio_for(rate)) is None:
                raise InputError("the samples do not say their sample rate; give it at their source, or set sps here")
            self._ratio = ratio
            self._changer = RateChanger(ratio)
            self._own_tags = self._rate_after(rate).tags()
        for piece in in_pieces(batch, self._ratio):
            self._track.add(piece)
            yield from self._track.cut(self._changer.push(piece.data), self._ratio, **self._own_tags)

    def finish(self) -> list[Batch]:
        return self._track.cut(self._changer.flush(), self._ratio, **self._own_tags) if self._changer else []
