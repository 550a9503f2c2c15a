from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.pulses import check_wide_sps
from mnstream.modem.receive.tuner import OUTPUT_SPS, Piece, SignalFinder, compile_tuner
from mnstream.runtime.block import SLOW_TICK_S, Batch, Block, Port
from mnstream.runtime.traits import Traits
from mnstream.support.units import hertz_text

from ..dsp._samples import SAMPLES, Hertz, rates_of, stream_tags

BUSY = Port("busy", np.uint8, 1, "busy", feedback=True)


@dataclass
class Tuner(Block):
    """Find the modem's signal in a wide band or in audio, follow it, and pass it on at 2 samples per symbol.

    It undoes swapped I and Q and a symbol rate that is 0.5% off, and says what it found. The optional port `busy`
    tells a kiss_server when the channel is in use.

    offset: Where the signal is, in Hz. Without it, all the band is searched, which needs Es/N0 of about −6 dB.
    sps: Samples per symbol, from 1.4 to 10,000; by default from the tag `sps`.
    """

    offset: Hertz | None = None
    sps: float | None = None

    inputs = (SAMPLES,)
    outputs = (SAMPLES, BUSY)
    keeps_state = zero_copy = True
    traits = Traits(passes_frames=True, idle_every_s=SLOW_TICK_S)

    def __post_init__(self) -> None:
        if self.sps is not None:
            check_wide_sps(self.sps)

    def start(self) -> None:
        compile_tuner()
        self._finder: SignalFinder | None = None
        self._announced = self._invalid_batches = 0
        self._is_drained = True

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._finder is None:
            self._rates = rates = rates_of(self, batch, self.sps)
            self._finder = SignalFinder(rates.sps, rates.centre(self.offset), rates.is_audio)
        self._tags, self._is_drained, invalid = stream_tags(batch), False, self._finder.invalid_samples
        yield from self._batches(self._finder, self._finder.push(batch.data))
        if self._finder.invalid_samples > invalid:
            self._invalid_batches += 1
            self.warn("NaN or infinite samples arrived, and count as erasures", self._invalid_batches)
        yield Batch(np.array([self._finder.is_busy], np.uint8), port="busy")

    def idle(self) -> Iterator[Batch]:
        if self._finder and self._tags.get("live") and not self._is_drained:
            self._is_drained = True
            yield from self._batches(self._finder, self._finder.drain())

    def finish(self) -> Iterator[Batch]:
        if self._finder:
            yield from self._batches(self._finder, self._finder.flush())

    def _batches(self, finder: SignalFinder, pieces: Iterable[Piece]) -> Iterator[Batch]:
        tags = self._tags | {"sps": OUTPUT_SPS, "decimation": self._rates.sps / OUTPUT_SPS}
        if self._rates.symbol_rate:
            tags["sample_rate"] = OUTPUT_SPS * self._rates.symbol_rate
        for piece in pieces:
            state = {"centre": piece.centre, "retunes": piece.retunes, "level": int(finder.levels.level)}
            yield Batch(piece.samples, tags | state)
        for signal in list(finder.signals)[len(finder.signals) - min(finder.found - self._announced, 8) :]:
            self.inform(f"found a signal at {signal.describe(self._rates)}")
        self._announced = finder.found

    def report(self) -> dict[str, Any]:
        if not (self._finder and self._finder.signals):
            return {"signals": 0}
        return {"signals": self._finder.found} | self._finder.signals[-1].facts(self._rates)

    def summary(self) -> str:
        if not (self._finder and self._finder.signals):
            return "searching"
        first, now = self._finder.signals[-1], self._finder.frequency
        has_moved = self._rates.sample_rate and abs(now - first.frequency) * first.sps > 0.05
        moved = f", now at {hertz_text(round(now * (self._rates.sample_rate or 0)), sign='+')}" if has_moved else ""
        return first.describe(self._rates) + moved
