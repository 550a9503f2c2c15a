from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.phy.snr import SnrTracker
from mnstream.runtime.block import Batch, Port

from ._modem import ModemBlock


@dataclass
class SnrEstimator(ModemBlock):
    """Estimate Es/N0 from the known symbols, tag each frame with its `esn0_db`, and put out its n LLRs."""

    passes_frames = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("symbols", np.complex64, meaning="symbols", code=self.source_mark()),)
        self.outputs = (Port("llr", np.float32, self.inner.n, "LLRs"),)

    def start(self) -> None:
        self._estimator = SnrTracker(self.format)
        self._esn0_db: float | None = None

    def work(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.symbols_by_mode(batch):
            follows = frames.tags.get("follows", np.ones(len(frames), bool))
            llr, esn0_db = self._estimator.llrs(frames.data, mode, follows)
            self._esn0_db = float(esn0_db[-1])
            yield frames.with_data(llr, esn0_db=esn0_db)

    def report(self) -> dict[str, Any]:
        return {"esn0_db": self._esn0_db}

    def summary(self) -> str:
        return "" if self._esn0_db is None else f"Es/N0 {self._esn0_db:.1f} dB"
