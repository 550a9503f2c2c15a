from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import SkipValidation

from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.link.spanning import Packet, PacketAssembler
from mnstream.runtime.block import SLOW_TICK_S, Batch, Block, Port
from mnstream.runtime.traits import Traits

from ..coding._coded import ok_flags
from ._logbook import Logbook
from ._modem import FINDINGS, packets_in


@dataclass
class PacketReader(Block):
    """Put packets together from decoded frames, and hand them to a link_peer with the frames' Es/N0.

    Each row is a packet's body, with the tags `kind`, `position`, `length` and `esn0_db`. The first row is empty.
    When nothing decodes, it names the cause.

    code: The receiver's, which lets it tell too low an Es/N0 from another code.
    log: With `code`: a CSV file that gets a row for each signal that is heard.
    """

    code: SkipValidation[str | Code | None] = None
    log: Path | None = None

    inputs = (Port("messages", np.uint8, meaning="bits"), FINDINGS)
    outputs = (Port("packets", np.uint8, meaning="packets", feedback=True),)
    keeps_state = zero_copy = True
    traits = Traits(idle_every_s=SLOW_TICK_S)

    def start(self) -> None:
        self._reader = PacketAssembler()
        self._logbook = Logbook(self, None if self.code is None else AirFormat(load_code(self.code)), self.log)

    def finish(self) -> None:
        self._logbook.close()

    def report(self) -> dict[str, Any]:
        return self._logbook.figures()

    def summary(self) -> str:
        return ""

    def idle(self) -> None:
        self._logbook.idle()
        if hint := self._logbook.diagnosis.hint():
            self.warn(f"nothing decodes: {hint}")

    def work(self, batch: Batch) -> Batch | None:
        self._logbook.note(batch)
        self.idle()
        if batch.port == "findings":
            return None
        packets = [Packet(0, 0, b""), *(packet for packet in packets_in(batch, self._reader) if not packet.identity)]
        kinds, positions, bodies, _ = zip(*packets, strict=True)
        lengths = list(map(len, bodies))
        rows = np.frombuffer(b"".join(body.ljust(max(lengths) + 1, b"\0") for body in bodies), np.uint8)
        # A frame that follows no other may be noise, which says nothing about the signal.
        trusted = batch.tags.get("esn0_db", np.full(len(batch), np.nan))[
            ok_flags(batch) | batch.tags.get("follows", False)
        ]
        esn0_db = np.median(trusted) if len(trusted) else np.nan
        tags = {"kind": kinds, "position": positions, "length": lengths, "esn0_db": esn0_db}
        if "fades" in batch.tags:
            tags["fades"] = batch.tags["fades"].any()
        return Batch(rows.reshape(len(packets), -1), tags)
