import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.interop.traffic.destination import Destination, files_of_output, is_folder
from mnstream.modem.link.reception import Reception
from mnstream.modem.link.spanning import PacketAssembler
from mnstream.runtime.block import SLOW_TICK_S, Batch, Finished, Port
from mnstream.runtime.clock import AwakeClock
from mnstream.runtime.traits import Traits
from mnstream.support.files import PathLike
from mnstream.support.pipes import is_standard_output

from ..coding._coded import ok_flags
from ._logbook import Logbook
from ._modem import FINDINGS, ModemBlock, packets_in

_AFTER_WHOLE_S = 2.0  # How long a whole file's last packet is waited for, so that its sender can finish.


@dataclass
class PacketSink(ModemBlock):
    """Put files, a stream or datagrams together from decoded frames. What is lost is named, and fails the run.

    On a socket or a pipe the run ends with the file or the stream, unless the output is a folder. When nothing
    decodes, it names the cause.

    output: A file, a folder, "-" for standard output, udp://HOST:PORT, or a tcp or ipc endpoint for GNU Radio's PDUs.
    timeout_s: How long an unfinished file waits for more live frames, and a whole one for a reader of PDUs.
    log: A CSV file that gets a row for each signal that is heard.
    """

    output: str = ""
    timeout_s: float = 10.0
    log: Path | None = None

    inputs = (Port("messages", np.uint8, meaning="bits"), FINDINGS)
    headline = True
    traits = Traits(idle_every_s=SLOW_TICK_S)
    _destination = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.output = str(self.output)
        if not self.output:
            raise InputError('parameter "output" has no value; give it with --set output=...')
        if not self.timeout_s > 0:
            raise InputError(f"timeout_s is {self.timeout_s}; give a positive number")
        self.inputs = (replace(self.inputs[0], outlasts_senders=is_folder(self.output)), FINDINGS)
        self.traits = self.traits._replace(uses_stdout=is_standard_output(self.output))

    def files_written(self) -> list[PathLike | None]:
        return [*files_of_output(self.output), self.log]

    def start(self) -> None:
        self._logbook = Logbook(self, self.format, self.log)
        self._diagnosis = self._logbook.diagnosis
        self._destination = Destination(self.output, self, self.timeout_s)
        self._reader, self._reception = PacketAssembler(), Reception(self._destination, self.warn, self._announce)
        self._silence = AwakeClock()
        self._whole_since = np.inf
        self._is_live = self._concluded = False

    def _announce(self, delivery: str) -> None:
        if self._is_live and self._destination and self._destination.takes_many:  # The run may never end.
            self.inform(delivery)

    def work(self, batch: Batch) -> None:
        self._logbook.note(batch)
        if batch.port != "findings":
            self._is_live = bool(batch.tags.get("live", [False])[0])
            if ok_flags(batch).any():
                self._silence.reset()
            for packet in packets_in(batch, self._reader):
                self._reception.take(packet)
                self._end_if_over()
        self.idle()

    def idle(self) -> None:
        self._reception.collect_repairs()
        self._logbook.idle()
        if (self._is_live or not self._diagnosis.failed_frames) and (hint := self._diagnosis.hint()):
            self.warn(f"nothing decodes: {hint}")
        self._end_if_over()

    def _end_if_over(self) -> None:
        """A recording is read to its end. A live source has none, so the sender's marks and silences stand in."""
        if not self._is_live:
            return
        reception, silence = self._reception, self._silence.read()
        is_over = reception.has_ended
        if reception.has_its_file:
            self._whole_since = min(self._whole_since, time.monotonic())
            has_lingered = reception.has_moved_on and time.monotonic() - self._whole_since > _AFTER_WHOLE_S
            is_over |= has_lingered or silence > _AFTER_WHOLE_S
        elif reception.awaits_files and silence > self.timeout_s:
            reception.give_up_files()
            is_over = not (self._destination and self._destination.takes_many)
        if is_over:
            self.finish()
            raise Finished

    def finish(self) -> None:
        self._concluded = True
        self._logbook.close()
        problem, diagnosis = self._reception.conclude(), self._diagnosis
        if not self._reception.has_begun:
            is_short = diagnosis.good_frames > diagnosis.failed_frames
            cause = "too few frames decoded to make a packet" if is_short else diagnosis.explanation()
            raise RunError(f"nothing arrived, so all bytes are lost: {cause}")
        if problem:
            many_fail = diagnosis.failed_frames > diagnosis.good_frames / 10 + 10 or diagnosis.has_proof
            raise RunError(f"{problem}; {diagnosis.explanation()}" if many_fail else problem)

    def close(self) -> None:
        if self._destination:
            try:
                self._logbook.close()
                if not self._concluded and self._reception.has_begun:
                    self.finish()
            finally:
                self._reception.close()
                self._destination.close()

    def report(self) -> dict[str, Any]:
        reception, diagnosis = self._reception, self._diagnosis
        figures = {
            "complete": bool(reception.deliveries),
            "frames": diagnosis.good_frames + diagnosis.failed_frames,
            "failed_frames": diagnosis.failed_frames,
            "packets": reception.packets,
            "delivered": len(reception.deliveries),
            "deliveries": list(reception.deliveries)[-20:],
        }
        figures |= reception.figures() | self._logbook.figures()
        if "datagrams" in figures:
            return figures
        lost = [[start, stop - 1] for start, stop in reception.lost()] if self._concluded else None
        return figures | {"lost_ranges": lost}

    def summary(self) -> str:
        failed = self._diagnosis.failed_frames
        frames = f", {failed:,} of {failed + self._diagnosis.good_frames:,} frames failed" if failed else ""
        return "\n".join([self._reception.progress() + frames, *self._reception.deliveries])
