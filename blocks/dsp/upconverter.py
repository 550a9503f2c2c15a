from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.oscillator import Oscillator
from mnstream.dsp.pulses import ROLL_OFF
from mnstream.dsp.rates import Rates
from mnstream.dsp.resampler import Interpolator
from mnstream.runtime.block import Batch, Block

from ._samples import DEFAULT_SPS, SAMPLES, Hertz, in_pieces, sps_of


@dataclass
class Upconverter(Block):
    """Bring the modem's samples to a radio's sample rate, and move them off centre or into a voice radio's audio.

    sample_rate: In Hz; by default 4 samples per symbol, or 48k for audio.
    symbol_rate: In baud; for audio by default 1777.8, which fills 300 to 2700 Hz.
    offset: From the centre, in Hz; for audio the carrier, by default 1500.
    audio: Tag the samples `audio`, so that an air_sink takes their real part.
    """

    sample_rate: Hertz | None = None
    symbol_rate: Hertz | None = None
    offset: Hertz | None = None
    audio: bool = False

    inputs = outputs = (SAMPLES,)
    keeps_state = zero_copy = passes_frames = True

    def __post_init__(self) -> None:
        self.rates = Rates.of(self.sample_rate, self.symbol_rate, DEFAULT_SPS, self.audio)
        self._centre = self.rates.centre(self.offset) or 0.0

    def start(self) -> None:
        Oscillator(0.1).push(Interpolator(0.5).flush())
        self._oscillator, self._growth = Oscillator(self._centre), 0.0
        self._interpolator: Interpolator | None = None
        self._tags: dict[str, Any] = {}

    def work(self, batch: Batch) -> Iterator[Batch]:
        if not self._growth:
            self._growth = self.rates.sps / sps_of(self, batch, None)
            self._interpolator = None if self._growth == 1 else Interpolator(1 / self._growth)
        for samples, tags in in_pieces(batch, self._growth):
            self._tags = tags | self.rates.tags() | {"edge": abs(self._centre) + (1 + ROLL_OFF) / 2 / self.rates.sps}
            yield self._shifted(self._interpolator.push(samples) if self._interpolator else samples)

    def _shifted(self, samples: np.ndarray) -> Batch:
        return Batch(self._oscillator.push(samples), self._tags)

    def finish(self) -> Batch | None:
        return self._shifted(self._interpolator.flush()) if self._interpolator else None
