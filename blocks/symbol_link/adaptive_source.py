from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError, check_count
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.clock import AwakeClock
from mnstream.support.files import Draft, PathLike, check_replaceable
from mnstream.symbol_link.arq import Repeater
from mnstream.symbol_link.file_sender import CLOSING_NOTICES, NOTICE_EVERY, OPENING_NOTICES, FileSender
from mnstream.symbol_link.packets import payload_bytes
from mnstream.symbol_link.rate_control import RateController

from ..coding._coded import CodedBlock

_BATCH = 12


@dataclass
class AdaptiveSource(CodedBlock):
    """Send a file at the rate that the receiver's reports allow, and repeat lost packets.

    While no reports come, it sends at the safe rate: the lowest that the code has a curve for.

    margin_db: Taken off the reported Es/N0, for its error and its age.
    window: Frames that may await a report; at least the link's round trip.
    silence_s: How long without a report before it falls back.
    timeout_s: Give up after this long with reports but no progress.
    log: A CSV file of frame, reported Es/N0, rate and acknowledged bytes.
    """

    path: Path = field(kw_only=True)
    target_fer: float = 0.01
    margin_db: float = 0.2
    window: int = 48
    silence_s: float = 0.5
    timeout_s: float = 10.0
    log: Path | None = None

    inputs = (Port("feedback", np.float64, 4, "reports", feedback=True),)
    _sender = _log = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.outputs = (Port("messages", np.uint8, meaning="bits", code=self.source_mark()),)
        self.inner.check_block_code("adaptive_source")
        self._controller = RateController(self.inner, self.target_fer, self.margin_db)
        check_count("window", self.window, 2 * _BATCH, 4096)
        if not min(self.silence_s, self.timeout_s) > 0:
            raise InputError("silence_s and timeout_s must be positive")

    def files_read(self) -> list[PathLike | None]:
        return [*super().files_read(), self.path]

    def files_written(self) -> list[PathLike | None]:
        return [self.log]

    def start(self) -> None:
        self._sender = self._file = FileSender(Path(self.path))
        self._repeater = Repeater(self._file.size)
        self._esn0_db: float | None = None
        self._frames = self._fallbacks = self._k = self._bad_reports = 0
        self._blind, self._quiet, self._stalled = False, AwakeClock(), AwakeClock()
        if self.log:
            check_replaceable(self.log, "such a log", lambda start: start.startswith(b"frame,"))
            self._log = Draft(self.log)
            self._write_log("frame,esn0_db,rate,bytes_acknowledged")

    def generate(self) -> Iterator[Batch | None]:
        self._quiet.reset()
        yield self._batch([], OPENING_NOTICES)
        while not self._repeater.done:
            self._watch_reports()
            if len(self._repeater.in_flight) + _BATCH > self.window:
                yield None
                continue
            room = payload_bytes(self.scheme.k(self._controller.setting_for(self._esn0_db)))
            wanted = _BATCH - (self._frames % NOTICE_EVERY < _BATCH or not self._repeater.acknowledged.size)
            offered = (self._repeater.next_packet(room, another_pass=not self._blind) for _ in range(wanted))
            starts = [start for start in offered if start is not None]
            if self._blind and not starts:
                self.warn("the whole file is sent, but no report says that it arrived")
                break
            yield self._batch(starts, _BATCH - len(starts))  # Notices fill up, which keeps the reports coming.
        self._esn0_db = None
        yield self._batch([], CLOSING_NOTICES, last=True)

    def _watch_reports(self) -> None:
        if not self._blind and self._quiet.read() > self.silence_s:
            self._blind, self._esn0_db, self._fallbacks = True, None, self._fallbacks + 1
            self.warn(f"no report for {self.silence_s:g} s; falling back to the safe rate", self._fallbacks)
        if self._blind:
            self._repeater.in_flight.clear()
            self._stalled.reset()
        elif self._stalled.read() > self.timeout_s:
            raise RunError(
                f"no packet got through for {self.timeout_s:g} s; the channel is too poor for the lowest rate"
            )

    def _batch(self, starts: list[int], notices: int, last: bool = False) -> Batch:
        setting = self._controller.setting_for(self._esn0_db)
        k = self._k = self.scheme.k(setting)
        reported = "" if self._esn0_db is None else f"{self._esn0_db:.2f}"
        self._write_log(f"{self._frames},{reported},{k / self.inner.n:.4f},{self._repeater.acknowledged.size}")
        self._repeater.sent_notices(notices)
        self._frames += len(starts) + notices
        return Batch(
            np.vstack([self._file.packets_at(starts, k), self._file.notices(notices, k, last)]),
            {self.scheme.tag: setting, "length": k},
        )

    def _write_log(self, line: str) -> None:
        if self._log:
            with self._log.guarded():
                self._log.file.write(f"{line}\n".encode())

    def work(self, batch: Batch) -> None:
        ranges, esn0_db = batch.data[:, :3], batch.data[-1, 3]
        if not (((ranges >= 0) & (ranges <= self._file.size)).all() and (ranges[:, 0] <= ranges[:, 1]).all()):
            self._bad_reports += 1
            self.warn("ignored a report about bytes that the file does not have", self._bad_reports)
            return
        before = self._repeater.acknowledged.size
        self._repeater.hear(ranges.astype(np.int64))
        self._esn0_db, self._blind = float(esn0_db) if np.isfinite(esn0_db) else None, False
        self._quiet.reset()
        if self._repeater.acknowledged.size != before:
            self._stalled.reset()

    def close(self) -> None:
        if self._sender:
            self._sender.close()
        if self._log:
            try:
                self._log.publish()
            finally:
                self._log.discard()

    def report(self) -> dict[str, Any]:
        acknowledged = self._repeater.acknowledged.size
        return {
            "bytes": self._file.size,
            "bytes_acknowledged": acknowledged,
            "repeats": self._repeater.repeats,
            "fallbacks": self._fallbacks,
            "rate": self._k / self.inner.n,
            "goodput": 8 * acknowledged / max(self._frames * self.inner.n, 1),
        }

    def summary(self) -> str:
        return "rate {rate:.2f}, goodput {goodput:.3f} bit a code symbol, {repeats:,} repeats".format(**self.report())
