from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.runtime.block import TICK_S, Batch, Block, Finished, Port
from mnstream.runtime.clock import AwakeClock
from mnstream.support.files import PathLike
from mnstream.symbol_link.file_receiver import FileReceiver

from ..coding._coded import ok_flags

_FRAMES_BEFORE_HINT = 20


@dataclass
class FileSink(Block):
    """Put a file together from its packets. It is bit-exact, or the run names the byte ranges lost.

    Each frame's fate and SNR go out on the optional port `feedback`, for an adaptive_source.

    live_link: The stream has no end of its own, so end the run when the file has ended.
    timeout_s: On a live link, give up after this long without a good packet, once the file has begun.
    """

    path: Path
    live_link: bool = False
    timeout_s: float = 10.0

    inputs = (Port("messages", np.uint8, meaning="bits"),)
    outputs = (Port("feedback", np.float64, 4, "reports", feedback=True),)
    headline = keeps_state = zero_copy = True
    _receiver = None

    def __post_init__(self) -> None:
        if not self.timeout_s >= TICK_S:
            raise InputError(f"timeout_s is {self.timeout_s}; give at least {TICK_S}")

    def files_written(self) -> list[PathLike | None]:
        return [self.path, f"{self.path}.partial", f"{self.path}.lost"]

    def start(self) -> None:
        self._receiver = self._file = FileReceiver(Path(self.path), stop_at_end=self.live_link)
        self._silence, self._concluded, self._hinted = AwakeClock(), False, False

    def work(self, batch: Batch) -> Batch:
        good_before = self._file.good_packets
        lengths = batch.tags.get("length", np.full(len(batch), batch.data.shape[1])).astype(np.int64)
        reports = self._file.accept(batch.data, lengths, batch_ok := ok_flags(batch))
        if self._file.good_packets > good_before:
            self._silence.reset()
        if (
            not self._hinted
            and self._file.notice is None
            and self._file.bad_packets >= _FRAMES_BEFORE_HINT
            and not batch_ok.any()
        ):
            self._hinted = True
            self.warn("frames come, but none decodes; the sender's item or code may be another, or Es/N0 too low")
        self.idle()
        esn0_db = batch.tags.get("esn0_db", np.full(len(batch), np.nan))
        return Batch(np.column_stack([reports, esn0_db]))

    def idle(self) -> None:
        silent = self._silence.read() > self.timeout_s and self._file.notice is not None
        if self.live_link and (self._file.ended or silent):
            self._conclude("" if self._file.ended else f"no packet came for {self.timeout_s:g} s; ")
            raise Finished

    def finish(self) -> None:
        self._conclude("")

    def _conclude(self, cause: str) -> None:
        self._concluded = True
        if problem := self._file.conclude():
            raise RunError(cause + problem)

    def close(self) -> None:
        if self._receiver is None:
            return
        try:
            if not self._concluded and self._file.received.size:
                self._conclude("")
        finally:
            self._file.close()

    def report(self) -> dict[str, Any]:
        file = self._file
        return {
            "complete": file.is_published,
            "bytes": file.notice.size if file.notice else None,
            "bytes_received": file.received.size,
            "good_packets": file.good_packets,
            "bad_packets": file.bad_packets,
            "lost_ranges": [[start, stop - 1] for start, stop in file.lost()] if self._concluded else None,
        }

    def summary(self) -> str:
        file = self._file
        if file.notice is None:
            return f"no file yet, {file.bad_packets:,} frames unused"
        fer = file.bad_packets / (file.good_packets + file.bad_packets)
        progress = f"{file.received.size:,} of {file.notice.size:,} bytes, FER {fer:.1e}"
        return f"{progress}\nwrote {self.path}, bit-exact" if file.is_published else progress
