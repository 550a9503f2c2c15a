from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mnstream.runtime.block import Batch

from .esn0_estimator import Esn0Estimator
from .modem_demapper import ModemDemapper


@dataclass
class SnrEstimator(ModemDemapper):
    """An esn0_estimator and a modem_demapper in one: from frames of symbols to their `esn0_db` and n LLRs."""

    def start(self) -> None:
        super().start()
        self._estimator = Esn0Estimator(self.inner)
        self._estimator.start()
        self._esn0_db: float | None = None

    def work(self, batch: Batch) -> Iterator[Batch]:
        for measured in self._estimator.work(batch):
            for llr in super().work(measured):
                self._esn0_db = float(llr.tags["esn0_db"][-1])
                yield llr

    def report(self) -> dict[str, Any]:
        return {"esn0_db": self._esn0_db}

    def summary(self) -> str:
        return "" if self._esn0_db is None else f"Es/N0 {self._esn0_db:.1f} dB"
