from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.levels import Level
from mnstream.dsp.rates import Rates
from mnstream.modem.receive.acquisition import Acquisition, Detection
from mnstream.modem.receive.diagnosis import as_the_user_sees
from mnstream.modem.receive.mistakes import MistakeSearch
from mnstream.runtime.block import SLOW_TICK_S, Batch
from mnstream.runtime.traits import Traits

from ..dsp._samples import SAMPLES, SampleStage
from ._modem import FINDINGS
from ._receiving import DiagnosisClock, findings_batch


@dataclass
class PreambleDetector(SampleStage):
    """Find preambles up to 0.26 symbol rates off tune. The samples pass through.

    A row without samples announces one, in the tags `preamble` (its first symbol's place in the stream) and
    `frequency` (cycles per symbol). The optional port `findings` tells a packet_sink what the samples show.

    hand_over: After the first whole preamble, set the tag `search` and leave the searching to a symbol_sync.
    """

    hand_over: bool = False

    outputs = (SAMPLES, FINDINGS)  # type: ignore[assignment]
    traits = Traits(passes_frames=True, idle_every_s=SLOW_TICK_S)

    def start(self) -> None:
        super().start()
        self._preambles = 0
        self._has_handed_over = False

    def make_stage(self, sps: float) -> Acquisition:
        self._mistakes = MistakeSearch(sps)
        self._diagnosis_clock = DiagnosisClock()
        return Acquisition(sps)

    def work(self, batch: Batch) -> Iterator[Batch]:
        samples = self.take(batch)
        self._has_handed_over = self.hand_over and self._mistakes.holds_preamble
        if not self._has_handed_over:
            yield from self._announce(samples, self.stage.push(samples))
        yield from self.track.cut(samples, sps=self.stream_sps, **{"search": True} if self._has_handed_over else {})
        yield from self.idle()

    def idle(self) -> Iterator[Batch]:
        if self.stage and self.track.latest.get("live") and self._diagnosis_clock.is_due():
            yield self._findings()

    def finish(self) -> Iterator[Batch]:
        if self.stage:
            if not self._has_handed_over:
                yield from self._announce(np.zeros(0, np.complex64), self.stage.flush())
            yield self._findings()

    def _announce(self, samples: np.ndarray, detections: list[Detection]) -> Iterator[Batch]:
        self._preambles += len(detections)
        was_held = self._mistakes.holds_preamble
        self._mistakes.push(samples, detections)
        if self._mistakes.holds_preamble and not was_held:
            yield self._findings()
        if detections:
            positions, frequencies, _ = np.transpose(detections)
            tags = self.track.latest | {"sps": self.stream_sps, "preamble": positions, "frequency": frequencies}
            yield Batch(np.zeros((len(detections), 0), np.complex64), tags)

    def _findings(self) -> Batch:
        tags = self.track.latest
        findings = self._mistakes.findings(Level(tags.get("level", 0)))
        channel = Rates(self.stream_sps, tags.get("sample_rate"))
        return findings_batch(as_the_user_sees(findings, channel, tags.get("decimation", 1), "retunes" in tags))

    def report(self) -> dict[str, Any]:
        return {"preambles": self._preambles}

    def summary(self) -> str:
        return "" if self._has_handed_over else f"{self._preambles:,} preambles"
