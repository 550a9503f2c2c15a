from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnstream.link import packet_coding
from mnstream.link.frames.coding import Messages
from mnstream.runtime.block import Batch, Port, StreamRate, Traits, Wiring

from ..coding._coded import REPORTS
from ._packets import BYTES, byte_rows
from ._sync import SynchronizingBlock, sync_figures, sync_troubles

_MOST_ROWS = 64
_OF_PACKETS = ("packets", "lost_packets")


@dataclass
class PacketDecoder(SynchronizingBlock):
    """Find a packet_encoder's frames in soft symbols, and put out each packet whose CRC is good as a row of bytes.

    It takes real symbols, or complex BPSK or QPSK, at any gain and phase ambiguity. Rows get the tags `length` and
    `esn0_db`. The optional port `reports` tells a rate_controller how the frames fared. A file_sink gets the
    decoded frames, since it checks their packets itself.
    """

    inputs = (Port("symbols", None, rate=StreamRate(1.0)),)
    outputs = (BYTES, REPORTS)
    _is_heard = _gives_frames = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._decoder = packet_coding.PacketDecoder(self.inner)

    def check_wiring(self, wiring: Wiring) -> None:
        self._is_heard = REPORTS.name in wiring.connected
        self._gives_frames = next(("packets" in port.terms for port in wiring.downstream if port.meaning), False)
        self.outputs = (replace(BYTES, meaning="bits") if self._gives_frames else BYTES, REPORTS)
        self.traits = Traits(headline=not self._gives_frames)

    def start(self) -> None:
        super().start()
        symbols = packet_coding.PacketEncoder(self.inner).encode(b"Compile now, not while symbols wait.")
        for item in (np.float32, np.complex64):
            packet_coding.PacketDecoder(self.inner).push(symbols.astype(item))
        self._decoder = packet_coding.PacketDecoder(self.inner)

    def work(self, batch: Batch) -> Iterator[Batch]:
        yield from self._batches(self._decoder.messages(batch.data))
        self.check_samples(batch.data, self._decoder.sync)

    def finish(self) -> Iterator[Batch]:
        yield from self._batches(self._decoder.last_messages())
        self._decoder._count_last_loss()

    def _batches(self, decoded: Iterable[Messages]) -> Iterator[Batch]:
        for some in decoded:
            self.sleep(0)
            if self._is_heard:
                yield Batch(some.ok[:, None].astype(np.uint8), {"esn0_db": some.esn0_db}, REPORTS.name)
            if self._gives_frames:
                tags = some._asdict()
                yield Batch(tags.pop("bits"), tags)
                continue
            packets = self._decoder._packets_in(some)
            for first in range(0, len(packets), _MOST_ROWS):
                yield byte_rows(packets[first : first + _MOST_ROWS], esn0_db=self._decoder.esn0_db)

    def report(self) -> dict[str, Any]:
        names = ("frames", "failed_frames", "esn0_db", "rate", *(() if self._gives_frames else _OF_PACKETS))
        return sync_figures(self._decoder.sync) | {name: getattr(self._decoder, name) for name in names}

    def summary(self) -> str:
        packets = "" if self._gives_frames else "{packets:,} packets, {lost_packets:,} lost, "
        state = packets + "rate {rate:.2f}, Es/N0 {esn0_db:.1f} dB"
        if self._decoder.rate is None:
            state = "searching; {failed_frames:,} frames failed"
        return state.format(**self.report()) + sync_troubles(self._decoder.sync)
