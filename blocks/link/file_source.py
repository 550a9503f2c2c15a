import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError
from mnstream.link.files.sending import FileTransmission
from mnstream.link.packets import Kind, Packet, body_bytes, frames_for, frames_of
from mnstream.runtime.block import Batch, Port
from mnstream.support.arrays import ceil_div

from ..coding._coded import CodedBlock
from ._packets import IN_FRAMES

_PACKET_BYTES = 256
# The first and last packets are repeated for so many frames. That gives a receiver enough to lock on, and pushes the
# last data through filters that hold samples back.
_OPENING_FRAMES, _CLOSING_FRAMES = 6, 24


@dataclass
class FileSource(CodedBlock):
    """Send a file as checksummed packets of about 256 bytes.

    path: A file or a pipe, of up to 1 GiB.
    rate: By default 0.3, or an ordinary code's own.
    batch: About so many frames in a message.
    repair: RaptorQ repair data as a share of the file, up to 0.9.
    """

    path: Path = field(kw_only=True)
    rate: float | None = None
    batch: int | None = None
    repair: float = field(default=0.0, kw_only=True)

    live = ("rate",)
    _sender = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rate = self.scheme.default_rate if self.rate is None else self.rate
        self.outputs = (Port("messages", np.uint8, meaning="bits", terms=self.rate_terms() | IN_FRAMES),)
        self.reads += (self.path,)
        if not 0 <= self.repair <= 0.9:
            raise InputError(f"repair is {self.repair}; give a share from 0 to 0.9")
        self._size = min(self.batch_frames(self.batch), 256)
        self._choose()

    def _choose(self) -> None:
        self._setting = int(self.settings_at(self.rate)[0])
        self._k = self.scheme.k(self._setting)
        if self._k < 2:
            raise InputError(f"a frame at this rate carries {self._k} bit, and a packet needs 2; raise the rate")
        self._frames = frames_for(self._k, _PACKET_BYTES)

    def start(self) -> None:
        self._sender = self._file = FileTransmission(Path(self.path))

    def generate(self) -> Iterator[Batch]:
        yield self._repeated(self._file.announcement(), _OPENING_FRAMES)
        packets = self._file.packets(
            lambda: body_bytes(self._k, self._frames), lambda count: math.ceil(self.repair * count), passes=1
        )
        while some := list(islice(packets, ceil_div(self._size, self._frames))):
            last = some[-1]
            yield self._batch(some)
            if last.kind != Kind.FILE_END:  # At another rate, its padding would be taken for symbols.
                self._choose()
        yield self._repeated(last, _CLOSING_FRAMES)

    def _repeated(self, packet: Packet, frames: int) -> Batch:
        return self._batch([packet] * ceil_div(frames, frames_for(self._k, len(packet.body))))

    def _batch(self, packets: list[Packet]) -> Batch:
        return Batch(frames_of(packets, self._k), {self.scheme.tag: self._setting, "length": self._k})

    def close(self) -> None:
        if self._sender:
            self._sender.close()

    def report(self) -> dict[str, Any]:
        return {"bytes": self._file.manifest.size, "bytes_sent": self._file.bytes_sent}

    def summary(self) -> str:
        return "sent {bytes_sent:,} of {bytes:,} bytes".format(**self.report()) + f" at rate {self.rate:g}"
