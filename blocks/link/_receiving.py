"""What the sinks of files and streams have in common, whichever link brings their packets."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.interop.traffic.destination import Destination, files_of_output, is_folder
from mnstream.link.packets import PacketAssembler
from mnstream.link.reception import Reception
from mnstream.runtime.block import SLOW_TICK_S, Batch, Block, Finished, Port, Traits
from mnstream.runtime.clock import AwakeClock

from ..coding._coded import ok_flags
from ._packets import IN_FRAMES, packets_in

_AFTER_WHOLE_S = 2.0  # How long a whole file's last packet is waited for, so that its sender can finish.


class ReceivingBlock(Block):
    """A recording is read to its end. A live link has none, so the sender's marks and silences stand in."""

    inputs: tuple[Port, ...] = (Port("messages", np.uint8, meaning="bits", terms=IN_FRAMES),)
    keeps_state = zero_copy = True
    traits = Traits(headline=True, idle_every_s=SLOW_TICK_S)
    _destination = None

    def receive_into(self, output: str, timeout_s: float) -> None:
        """Call this in `__post_init__`."""
        if not timeout_s > 0:
            raise InputError(f"timeout_s is {timeout_s}; give a positive number")
        self._output, self._timeout_s = output, timeout_s
        self.writes = files_of_output(output)
        if is_folder(output):
            self.inputs = (replace(self.inputs[0], terms=IN_FRAMES | {"outlasts_senders": True}), *self.inputs[1:])

    def explanation(self) -> str:
        """Why frames fail or are missing."""
        raise NotImplementedError

    def many_fail(self) -> bool:
        """Whether the `explanation` is worth adding to a loss."""
        return self.failed_frames > self.good_frames / 10 + 10

    def start(self) -> None:
        self._destination = Destination(self._output, self, self._timeout_s)
        self._reader = PacketAssembler()
        self.reception = Reception(self._destination, self.warn, self._announce)
        self._silence = AwakeClock()
        self._whole_since = math.inf
        self.is_live = self._concluded = False
        self.good_frames = self.failed_frames = 0

    def _announce(self, delivery: str) -> None:
        if self.is_live and self._destination and self._destination.takes_many:  # The run may never end.
            self.inform(delivery)

    def count_frames(self, batch: Batch) -> None:
        """Take note of which have decoded."""
        good = int(ok_flags(batch).sum())
        self.good_frames += good
        self.failed_frames += len(batch) - good
        if good:
            self._silence.reset()

    def work(self, batch: Batch) -> Any:
        self.count_frames(batch)
        for packet in packets_in(batch, self._reader):
            self.reception.take(packet)
            self.end_if_over()
        self.idle()

    def idle(self) -> None:
        self.reception.collect_repairs()
        self.end_if_over()

    def end_if_over(self) -> None:
        """On a live link."""
        if not self.is_live:
            return
        reception, silence = self.reception, self._silence.read()
        is_over = reception.has_ended
        if reception.has_its_file:
            self._whole_since = min(self._whole_since, time.monotonic())
            has_lingered = reception.has_moved_on and time.monotonic() - self._whole_since > _AFTER_WHOLE_S
            is_over |= has_lingered or silence > _AFTER_WHOLE_S
        elif reception.awaits_files and silence > self._timeout_s:
            reception.give_up_files()
            is_over = not (self._destination and self._destination.takes_many)
        if is_over:
            self.finish()
            raise Finished

    def finish(self) -> None:
        self._concluded = True
        problem = self.reception.conclude()
        if not self.reception.has_begun:
            is_short = self.good_frames > self.failed_frames
            cause = "too few frames decoded to make a packet" if is_short else self.explanation()
            raise RunError(f"nothing arrived, so all bytes are lost: {cause}")
        if problem:
            raise RunError(f"{problem}; {self.explanation()}" if self.many_fail() else problem)

    def close(self) -> None:
        if self._destination:
            try:
                if not self._concluded and self.reception.has_begun:
                    self.finish()
            finally:
                self.reception.close()
                self._destination.close()

    def report(self) -> dict[str, Any]:
        reception = self.reception
        figures = {
            "complete": bool(reception.deliveries),
            "frames": self.good_frames + self.failed_frames,
            "failed_frames": self.failed_frames,
            "packets": reception.packets,
            "delivered": len(reception.deliveries),
            "deliveries": list(reception.deliveries)[-20:],
            "losses": list(reception.problems),
        } | reception.figures()
        if "datagrams" in figures:
            return figures
        lost = [[start, stop - 1] for start, stop in reception.lost()] if self._concluded else None
        return figures | {"lost_ranges": lost}

    def summary(self) -> str:
        failed = self.failed_frames
        frames = f", {failed:,} of {failed + self.good_frames:,} frames failed" if failed else ""
        return "\n".join([self.reception.progress() + frames, *self.reception.deliveries])
