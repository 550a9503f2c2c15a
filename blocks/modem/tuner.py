from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.levels import LevelWatch
from mnstream.dsp.pulses import check_wide_sps
from mnstream.dsp.tones import NotchBank
from mnstream.modem.receive.acquisition import Acquisition
from mnstream.modem.receive.tuner import OUTPUT_SPS, Piece, SignalFinder, compile_tuner
from mnstream.runtime.block import SLOW_TICK_S, Batch, StreamRate
from mnstream.runtime.tag_track import TagTrack, scaled_tags
from mnstream.runtime.traits import Traits

from ..dsp._samples import SAMPLES, WIDE_BAND, Hertz, InvalidSamples, SampleBlock
from ._receiving import BUSY, announce, tuner_report, tuner_summary

_KEPT_SYMBOLS = 1 << 17  # More than the tuner reads again after a retune.


@dataclass
class Tuner(SampleBlock):
    """Find the modem's signal in a wide band or in audio, follow it, and pass it on at 2 samples per symbol.

    It undoes swapped I and Q and a symbol rate that is 0.5% off, and says what it found. The optional port `busy`
    tells a kiss_server when the channel is in use. A modem_demodulator has a tuner of its own, which needs no preamble.

    offset: Where the signal is, in Hz. Without it, all the band is searched, which needs Es/N0 of about −6 dB.
    sps: Samples per symbol, from 1.4 to 10,000; by default from the tag `sps`.
    """

    offset: Hertz | None = None
    sps: float | None = None

    inputs = (WIDE_BAND,)
    outputs = (SAMPLES, BUSY)
    traits = Traits(passes_frames=True, idle_every_s=SLOW_TICK_S)

    def __post_init__(self) -> None:
        if self.sps is not None:
            check_wide_sps(self.sps)

    def output_rate(self) -> StreamRate:
        return StreamRate(OUTPUT_SPS)

    def start(self) -> None:
        compile_tuner()
        self._finder: SignalFinder | None = None
        self._levels = LevelWatch()
        self._invalid = InvalidSamples(self)
        self._track = TagTrack()
        self._retunes: int | None = None
        self._is_drained = True

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._finder is None:
            self._rates = rates = self.rates_of(batch, self.sps)
            self._finder = SignalFinder(rates.sps, rates.centre(self.offset), rates.is_audio)
        self._track.add(batch)
        self._is_drained = False
        yield from self._batches(self._finder, self._finder.push(self._levels.checked(batch.data)))
        self._invalid.note(self._levels)
        yield Batch(np.array([self._finder.is_busy], np.uint8), port="busy")

    def idle(self) -> Iterator[Batch]:
        if self._finder and self._track.latest.get("live") and not self._is_drained:
            self._is_drained = True
            yield from self._batches(self._finder, self._finder.drain())

    def finish(self) -> Iterator[Batch]:
        if self._finder:
            yield from self._batches(self._finder, self._finder.flush())

    def _batches(self, finder: SignalFinder, pieces: Iterable[Piece]) -> Iterator[Batch]:
        decimation = self._rates.sps / OUTPUT_SPS
        for piece in pieces:
            self._search(finder, piece)
            tags = scaled_tags(self._track.at(piece.start), 1 / decimation) | {
                "sps": OUTPUT_SPS,
                "decimation": decimation,
            }
            state = {"centre": piece.centre, "retunes": piece.retunes, "level": int(self._levels.level)}
            yield Batch(piece.samples, tags | state)
        self._track.forget_before(self._track.end - _KEPT_SYMBOLS * self._rates.sps)
        for signal in finder.take_news():
            announce(self, signal, self._rates)

    def _search(self, finder: SignalFinder, piece: Piece) -> None:
        """No receiver tells this tuner the preambles in its channel, so it looks for them."""
        if piece.retunes != self._retunes:
            self._retunes = piece.retunes
            self._tones = NotchBank(OUTPUT_SPS)
            self._acquisition = Acquisition(OUTPUT_SPS)
        self._tones.centre_on(piece.centre)
        self._acquisition.centre_on(piece.centre)
        found = self._acquisition.push(self._tones.push(piece.samples))
        finder.note_preambles(piece, found, self._acquisition.mirrored)

    def report(self) -> dict[str, Any]:
        return tuner_report(self._finder, self._rates) if self._finder else {"signals": 0}

    def summary(self) -> str:
        return tuner_summary(self._finder, self._rates) if self._finder else "searching"
