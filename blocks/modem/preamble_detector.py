from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.dsp.levels import Level
from mnstream.modem.receive.acquisition import Acquisition, Detection
from mnstream.modem.receive.diagnosis import Cause, Finding
from mnstream.modem.receive.mistakes import Witness
from mnstream.runtime.block import SLOW_TICK_S, Batch
from mnstream.runtime.traits import Traits
from mnstream.runtime.clock import AwakeClock

from ..dsp._samples import SAMPLES, SampleStage
from ._modem import FINDINGS

_FIRST_DIAGNOSIS_S, _TUNED_CLOCK_ERROR = 3.0, 0.006
_PIECE_SYMBOLS = 1 << 17  # A large batch is passed on in pieces, so that the next stage works meanwhile.


@dataclass
class PreambleDetector(SampleStage):
    """Find preambles up to 0.26 symbol rates off tune. The samples pass through.

    A row without samples announces one, in the tags `preamble` (its first symbol's place in the stream) and
    `frequency` (cycles per symbol). The optional port `findings` tells a packet_sink what the samples show.

    hand_over: After the first whole preamble, set the tag `search`. A symbol_sync then searches by itself, and only
        while it has no lock, which saves a third of the receiver's time.
    """

    hand_over: bool = False

    outputs = (SAMPLES, FINDINGS)  # type: ignore[assignment]
    traits = Traits(idle_every_s=SLOW_TICK_S)

    def start(self) -> None:
        super().start()
        self._preambles = 0
        self._clock, self._diagnosis_due = AwakeClock(), _FIRST_DIAGNOSIS_S

    def make_stage(self, sps: float) -> Acquisition:
        self._witness = Witness(sps)
        self._clock.reset()
        return Acquisition(sps)

    def work(self, batch: Batch) -> Iterator[Batch]:
        samples = self.take(batch)
        size = round(_PIECE_SYMBOLS * self.tags["sps"])
        for first in range(0, len(samples), size):
            piece = samples[first : first + size]
            if self.hand_over and self._witness.holds_preamble:
                self.tags["search"] = True
            else:
                yield from self._announce(piece, self.stage.push(piece))
            yield Batch(piece, self.tags)
        yield from self.idle()

    def idle(self) -> Iterator[Batch]:
        if self.stage and self.tags.get("live") and self._clock.read() > self._diagnosis_due:
            self._diagnosis_due *= 3
            yield from self._diagnose()

    def finish(self) -> Iterator[Batch]:
        if self.stage:
            if "search" not in self.tags:
                yield from self._announce(np.zeros(0, np.complex64), self.stage.flush())
            yield from self._diagnose()

    def _announce(self, samples: np.ndarray, detections: list[Detection]) -> Iterator[Batch]:
        self._preambles += len(detections)
        was_held = self._witness.holds_preamble
        self._witness.push(samples, detections)
        if self._witness.holds_preamble and not was_held:
            yield from self._diagnose()
        if detections:
            positions, frequencies, _ = np.transpose(detections)
            yield Batch(
                np.zeros((len(detections), 0), np.complex64),
                self.tags | {"preamble": positions, "frequency": frequencies},
            )

    def _diagnose(self) -> Iterator[Batch]:
        findings = self._witness.findings(Level(self.tags.get("level", 0)))
        if "retunes" in self.tags:  # A tuner has fitted the clock, and a fade passes for a small error.
            findings = [each for each in findings if not self._is_small_clock_error(each)]
        yield Batch(np.array([self._for_the_user(each) for each in findings], float), port="findings")

    def _is_small_clock_error(self, finding: Finding) -> bool:
        return finding.cause == Cause.OTHER_SPS and abs(finding.value / self.tags["sps"] - 1) < _TUNED_CLOCK_ERROR

    def _for_the_user(self, finding: Finding) -> Finding:
        """An sps in terms of the samples that came in, before any decimator or tuner."""
        if finding.cause != Cause.OTHER_SPS:
            return finding
        if "retunes" in self.tags and "sample_rate" in self.tags:
            return Finding(Cause.OTHER_RATE, self.tags["sample_rate"] / finding.value)
        return finding._replace(value=finding.value * self.tags.get("decimation", 1))

    def report(self) -> dict[str, Any]:
        return {"preambles": self._preambles}

    def summary(self) -> str:
        return "" if "search" in self.tags else f"{self._preambles:,} preambles"
