from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.analysis.simulation.counting import ChainCounts
from mnstream.analysis.simulation.pairing import FramePairer, Frames
from mnstream.runtime.block import Batch, Block, Port

from ._coded import ok_flags


@dataclass
class ErrorCounter(Block):
    """Count frame and bit errors, pairing frames by index so that a lost one shifts nothing.

    A frame error is detected (the tag `ok` is clear), undetected, or a missing frame. Intervals are 95%, and
    take each chain of a coupled code as one trial.
    """

    inputs = (Port("received", np.uint8, meaning="bits"), Port("sent", np.uint8, meaning="bits"))
    headline = zero_copy = True

    def start(self) -> None:
        self._pairer = FramePairer()
        self._last_place = np.inf

    def work(self, batch: Batch) -> None:
        lengths = np.clip(batch.tags.get("length", np.full(len(batch), batch.data.shape[1])), 0, batch.data.shape[1])
        iterations = batch.tags.get("iterations", np.zeros(len(batch)))
        frames = Frames(batch.tags["index"], batch.data, lengths.astype(np.int64), ok_flags(batch), iterations)
        self._pairer.add(frames, sent=batch.port == "sent")
        if batch.port != "sent" and "place" in batch.tags:
            places = np.append(self._last_place, batch.tags["place"])
            self._pairer.counts += ChainCounts(chains=int((np.diff(places) <= 0).sum()))
            self._last_place = places[-1]

    def finish(self) -> None:
        self._pairer.finish()

    def report(self) -> dict[str, Any]:
        return self._pairer.counts.summary() | {"unexpected_frames": self._pairer.unexpected}

    def summary(self) -> str:
        counts = self._pairer.counts
        lines = [
            "FER {:.2e} ({:.1e} to {:.1e})".format(counts.fer, *counts.fer_interval),
            "BER {:.2e} ({:.1e} to {:.1e})".format(counts.ber, *counts.ber_interval),
            f"{counts.frame_errors:,} frame errors in {counts.frames:,}: {counts.detected_errors:,} detected,"
            f" {counts.undetected_errors:,} undetected, {counts.missing_frames:,} missing",
        ]
        if self._pairer.unexpected:
            lines.append(f"{self._pairer.unexpected:,} frames were repeated, out of order or never sent")
        return "\n".join(lines)
