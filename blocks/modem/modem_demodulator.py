from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mnstream.dsp.audio import SnrUnit
from mnstream.dsp.levels import Level
from mnstream.dsp.pulses import check_sps, check_wide_sps
from mnstream.errors import InputError
from mnstream.modem.receive.demodulator import Codewords
from mnstream.modem.receive.diagnosis import Cause, Finding, as_the_user_sees
from mnstream.modem.receive.receiver import Heard, Receiver
from mnstream.modem.receive.tuner import Piece, Signal, compile_tuner
from mnstream.modem.receive.warm_up import RECEIVER_STEPS, compile_kernels
from mnstream.modem.transmit.framer import TAIL_SYMBOLS
from mnstream.runtime.block import SLOW_TICK_S, Batch, Port, StreamRate
from mnstream.runtime.tag_track import TagTrack, tag_changes
from mnstream.runtime.traits import Traits

from ..dsp._samples import SAMPLES, WIDE_BAND, Hertz, InvalidSamples, SampleBlock
from ._modem import FINDINGS, SHORT_LLRS, ModemBlock
from ._receiving import (
    BUSY,
    DiagnosisClock,
    announce,
    findings_batch,
    frame_tags,
    group_tags,
    lock_report,
    tuner_report,
    tuner_summary,
)

_SILENCE = 1e-6
_KEPT_SYMBOLS = 1 << 19  # No codeword comes out later than this after its samples.


@dataclass
class ModemDemodulator(ModemBlock, SampleBlock):
    """The modem's receiver up to the decoder: from samples to each codeword's n LLRs.

    It removes interference, locks at a preamble or anywhere in a burst, and equalises. A codeword has the tags of its
    samples, and `mode`, `esn0_db`, `position`, `frequency`, `echo_db`, `follows` and `missed`. The optional port
    `findings` tells a packet_sink what the samples show, and `busy` tells a kiss_server when the channel is in use.

    sps: Samples per symbol; by default the stream's.
    tuner: Find the signal anywhere in the band or in audio, also with I and Q swapped or a symbol rate 0.5% off.
    offset: With `tuner`: where the signal is, in Hz. Without it, all the band is searched, which needs about −6 dB.
    short: With a long code that has shapings, also read mnq-1200. Those LLRs leave at the port `short`.
    """

    sps: float | None = None
    tuner: bool = False
    offset: Hertz | None = None
    short: bool = False

    traits = Traits(passes_frames=True, idle_every_s=SLOW_TICK_S)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset is not None and not self.tuner:
            raise InputError("an offset needs the tuner; set tuner = true")
        if self.sps is not None:
            (check_wide_sps if self.tuner else check_sps)(self.sps)
        self.inputs = (WIDE_BAND if self.tuner else SAMPLES,)
        self.outputs = (Port("llr", np.float32, self.inner.n, "LLRs", code=self.source_mark()), FINDINGS, BUSY)
        self.traits = self.traits._replace(warm_up_steps=RECEIVER_STEPS + ((compile_tuner,) if self.tuner else ()))
        if self.short:
            self.format = self.format.with_short_modes()
            self.outputs += (SHORT_LLRS,)

    def output_rate(self) -> StreamRate:
        return StreamRate()

    def start(self) -> None:
        compile_kernels(self._run.has_time)
        if self.tuner:
            compile_tuner()
        self._receiver: Receiver | None = None
        self._track = TagTrack()
        self._invalid = InvalidSamples(self)
        self._last: Codewords | None = None
        self._counts = {"long": 0, "short": 0}  # Of codewords.
        self._is_silent = False  # The last samples were zeros.
        self._is_drained = True
        self._has_explained = self._has_ended = False

    def work(self, batch: Batch) -> Iterator[Batch]:
        if self._receiver is None:
            self._rates = self.rates_of(batch, self.sps)
            self._receiver = Receiver(self.format, self._rates, self.tuner, self.offset)
            self._receiver.is_live = not self._run.has_time
            self._diagnosis_clock = DiagnosisClock()
        receiver = self._receiver
        self._is_drained = False
        self._is_silent = bool(np.abs(batch.data[-1, -2:]).max(initial=0) < _SILENCE)
        if "retunes" in batch.tags and not self.tuner:
            heard = receiver.push_channel(self._pieces_of_tuner(batch))
            self._track.add(batch)
        else:
            self._track.add(batch)
            heard = receiver.push(batch.data)
        self._invalid.note(receiver.levels)
        yield from self._batches(receiver, heard)
        if receiver.tuner:
            yield Batch(np.array([receiver.tuner.is_busy], np.uint8), port="busy")

    def _pieces_of_tuner(self, batch: Batch) -> Iterator[Piece]:
        """A tuner block stands before this one."""
        for first, stop in pairwise([*tag_changes(batch), len(batch)]):
            centre, retunes = float(batch.tags["centre"][first]), int(batch.tags["retunes"][first])
            yield Piece(batch.data[first:stop].ravel(), centre, retunes, self._track.end + first * batch.data.shape[1])

    def idle(self) -> Iterator[Batch]:
        if self._receiver and self._track.latest.get("live"):
            if self._is_silent and not self._is_drained:  # A burst has ended, and no noise follows to push it through.
                zeros = np.zeros(round(TAIL_SYMBOLS * self._rates.sps), np.complex64)
                yield from self.work(Batch(zeros, dict(self._track.latest)))
            heard = Heard([], []) if self._is_drained else self._receiver.drain()
            self._is_drained = True
            yield from self._batches(self._receiver, heard)

    def finish(self) -> Iterator[Batch]:
        self._has_ended = True
        if self._receiver:
            heard = self._receiver.flush()
            yield self._findings(self._receiver)
            yield from self._batches(self._receiver, heard)
        else:
            yield findings_batch([Finding(Cause.EMPTY)])

    def close(self) -> None:
        self._has_ended = True

    def _batches(self, receiver: Receiver, heard: Heard) -> Iterator[Batch]:
        for event in heard.events:
            if isinstance(event, Signal):
                announce(self, event, self._rates)
        has_news = receiver.mistakes.holds_preamble and not self._has_explained
        if has_news or (self._track.latest.get("live") and self._diagnosis_clock.is_due()):
            yield self._findings(receiver)
        self._has_explained = receiver.mistakes.holds_preamble
        for run in heard.codewords:
            self._last = run
            mode, llr, esn0_db, frames, responses = run
            tags = frame_tags(frames, self._track, self._rates.sps) | self.mode_tags(mode) | {"esn0_db": esn0_db}
            tags = tags if responses is None else group_tags(tags, llr, mode, responses)
            if mode.is_short:
                yield Batch(llr, tags | {"frames_before": self._counts["long"]}, SHORT_LLRS.name)
            else:
                yield Batch(llr, tags | {"frames_before": self._counts["short"]} if self._counts["short"] else tags)
            self._counts["short" if mode.is_short else "long"] += len(llr)
        self._track.forget_before(self._track.end - _KEPT_SYMBOLS * self._rates.sps)

    def _findings(self, receiver: Receiver) -> Batch:
        tags = self._track.latest
        if "retunes" not in tags:
            return findings_batch(receiver.findings())
        findings = receiver.mistakes.findings(Level(tags["level"]))
        return findings_batch(as_the_user_sees(findings, self._rates, tags["decimation"], is_tuned=True))

    def report(self) -> dict[str, Any]:
        receiver, last = self._receiver, self._last
        report = lock_report(receiver, last and last.frames[-1], last and last.mode)
        if receiver:
            report["frequencies"] = receiver.front_end.tones
            report["is_clipped"] = Level(self._track.latest.get("level", receiver.levels.level)) == Level.CLIPPED
            report["invalid_samples"] = receiver.levels.invalid_samples
        if self.tuner:
            report |= tuner_report(receiver.tuner, self._rates) if receiver and receiver.tuner else {"signals": 0}
        return report | {"esn0_db": last and float(last.esn0_db[-1])}

    def summary(self) -> str:
        receiver, report = self._receiver, self.report()
        notes = ["locked"] if report["locked"] else [] if self._has_ended else ["searching"]
        if receiver and receiver.tuner and receiver.tuner.signals:
            notes.append(tuner_summary(receiver.tuner, self._rates))
        if self._last:
            unit = SnrUnit.of(self._rates.is_audio, self._rates.symbol_rate)
            notes.append(f"{self._last.mode}, {unit.name} {unit.text(report['esn0_db'])}")
        return ", ".join([*notes, "clipping"] if report.get("is_clipped") else notes)
