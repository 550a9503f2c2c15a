from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError, check_count
from mnstream.link.files.streamed import Offer
from mnstream.link.packets import Packet, body_bytes, frames_for, frames_of
from mnstream.link.planning import Planner, bpsk_choices
from mnstream.link.rate_control import RateController
from mnstream.link.repeater import Repeater
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.clock import AwakeClock
from mnstream.support.files import Draft, check_replaceable

from ..coding._coded import RATE, CodedBlock
from ._packets import IN_FRAMES, packets_of_rows

_BATCH_FRAMES = 12
_PACKET_FRAMES = 4  # At a FER of 1%, longer packets lose more in repeats than they save in overhead.
_LEAST_PACKET_BYTES = 64
_BLIND_ENDS = 8


@dataclass
class AdaptiveSource(CodedBlock):
    """Send a file at the rate that a rate_controller sets, and repeat what a file_sink has not acknowledged.

    Until it is told a rate, it takes the lowest that the code has a curve for.

    window: Frames that may await a report; at least the link's round trip.
    silence_s: How long it waits for a report, before it goes on without.
    timeout_s: Give up after this long with reports but no progress.
    log: A CSV file of frame, reported Es/N0, rate and acknowledged bytes.
    """

    path: Path = field(kw_only=True)
    window: int = 48
    silence_s: float = 0.5
    timeout_s: float = 10.0
    log: Path | None = None

    inputs = (Port("feedback", np.uint8, meaning="packets", feedback=True), RATE)
    _opened = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.outputs = (Port("messages", np.uint8, meaning="bits", terms=self.rate_terms() | IN_FRAMES),)
        self.reads += (self.path,)
        self.writes = (self.log,)
        self.inner.check_block_code("adaptive_source")
        self._setting = RateController(Planner(self.inner, bpsk_choices(self.scheme))).safest.number
        check_count("window", self.window, 2 * _BATCH_FRAMES, 4096)
        if not min(self.silence_s, self.timeout_s) > 0:
            raise InputError("silence_s and timeout_s must be positive")

    def start(self) -> None:
        self._opened = opened = ExitStack()
        self._offer = opened.enter_context(closing(Offer(str(self.path))))
        self._repeater = Repeater()
        self._offer.begin(self._repeater.outgoing)
        self._esn0_db: float | None = None
        self._frames = self._heard_frames = 0  # Sent, and known to have reached the receiver or been lost.
        self._ends: deque[tuple[int, int]] = deque()  # Each unheard packet's number, and the frames sent with it.
        self._ended_at = 0  # The frames sent with the latest packet that was heard.
        self._quiet, self._stalled = AwakeClock(), AwakeClock()
        self._log = None
        if self.log:
            check_replaceable(self.log, "such a log", lambda start: start.startswith(b"frame,"))
            self._log = Draft(self.log)
            opened.callback(self._log.discard)
            opened.callback(self._log.publish)
            self._write_log("frame,esn0_db,rate,bytes_acknowledged")

    def generate(self) -> Iterator[Batch | None]:
        outgoing = self._repeater.outgoing
        self._quiet.reset()
        while not self._repeater.they_have_all:
            self._offer.feed(outgoing)
            is_blind = self._quiet.read() > self.silence_s
            if is_blind:
                self._stalled.reset()
            elif self._stalled.read() > self.timeout_s:
                raise RunError(
                    f"no packet got through for {self.timeout_s:g} s; the channel is too poor for the lowest rate"
                )
            if is_blind and not (outgoing.waiting or outgoing.room):
                self._end_blind()
                yield from (self._batch() for _ in range(_BLIND_ENDS))
                return
            has_room = self._frames - self._heard_frames + _BATCH_FRAMES <= self.window
            yield self._batch() if has_room or (is_blind and outgoing.waiting) else None

    def _end_blind(self) -> None:
        if self._repeater.outgoing.length is None:
            raise RunError("no report comes, and it can hold no more bytes for a repeat; check the return path")
        self.warn("the whole file is sent, but no report says that it arrived")

    def _batch(self) -> Batch:
        """Reports fill up when no data waits. They tell the file's length, and show which packets were lost."""
        k = self.scheme.k(self._setting)
        reported = "" if self._esn0_db is None else f"{self._esn0_db:.2f}"
        self._write_log(f"{self._frames},{reported},{k / self.inner.n:.4f},{self._acknowledged}")
        room = body_bytes(k, max(_PACKET_FRAMES, frames_for(k, _LEAST_PACKET_BYTES)))
        packets: list[Packet] = []
        last = self._frames + _BATCH_FRAMES
        while self._frames < last:
            packets.append(self._repeater.segment(room) or self._repeater.report())
            self._frames += frames_for(k, len(packets[-1].body))
            self._ends.append((self._repeater.number, self._frames))
        return Batch(frames_of(packets, k), {self.scheme.tag: self._setting, "length": k})

    @property
    def _acknowledged(self) -> int:
        return self._offer.bytes_acknowledged(self._repeater.outgoing)

    def _write_log(self, line: str) -> None:
        if self._log:
            with self._log.guarded():
                self._log.file.write(f"{line}\n".encode())

    def work(self, batch: Batch) -> None:
        if batch.port == RATE.name:
            self._setting = self.scheme.for_rate(float(batch.data[-1, 0]))
            self._esn0_db = batch.tags["esn0_db"][-1] if "esn0_db" in batch.tags else None
            return
        before = self._acknowledged
        for packet in filter(Repeater.takes, packets_of_rows(batch)):
            report = self._repeater.hear(packet)
            while report and self._ends and self._ends[0][0] <= (report.heard or 0):
                self._ended_at = self._ends.popleft()[1]
        self._heard_frames = self._ended_at + int(batch.tags["unheard"][-1])
        self._quiet.reset()
        if self._acknowledged != before:
            self._stalled.reset()

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def report(self) -> dict[str, Any]:
        return {
            "bytes": self._offer.size,
            "bytes_acknowledged": self._acknowledged,
            "bytes_repeated": self._repeater.outgoing.repeated_bytes,
            "rate": self.scheme.k(self._setting) / self.inner.n,
            "goodput": 8 * self._acknowledged / max(self._frames * self.inner.n, 1),
        }

    def summary(self) -> str:
        text = "rate {rate:.2f}, goodput {goodput:.3f} bit a code symbol, {bytes_repeated:,} bytes repeated"
        return text.format(**self.report())
