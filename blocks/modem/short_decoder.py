from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.modem.format.codewords import ModeDecoders
from mnstream.runtime.block import SLOW_TICK_S, Batch, Port
from mnstream.runtime.traits import Traits

from ._modem import SHORT_LLRS, ModemBlock

_MESSAGES = Port("messages", np.uint8, meaning="bits")


@dataclass
class ShortDecoder(ModemBlock):
    """Decode the frames of mnq-1200 that a modem_demodulator has found, and put them among the long code's messages.

    Both inputs count the other's earlier frames in the tag `frames_before`, so the order is that on the air.
    """

    inputs = (_MESSAGES, SHORT_LLRS)
    outputs = (_MESSAGES,)
    zero_copy = True
    traits = Traits(passes_frames=True, idle_every_s=SLOW_TICK_S)

    def start(self) -> None:
        self._decoders = ModeDecoders(self.format)
        self._waiting: dict[str, deque[Batch]] = {"messages": deque(), "short": deque()}
        self._passed = {"messages": 0, "short": 0}

    def wanted_inputs(self, open_inputs: list[str]) -> list[str]:
        return [name for name in open_inputs if not self._waiting[name]] or open_inputs

    def work(self, batch: Batch) -> Iterator[Batch]:
        if batch.port == "short":
            self._waiting["short"] += self._decoded(batch)
        elif "frames_before" in batch.tags:
            counts = batch.tags["frames_before"]
            self._waiting["messages"] += (batch.select(counts == count) for count in np.unique(counts))
        else:
            self._waiting["messages"].append(batch)
        while port := self._next_port():
            yield self._pass(port)

    def finish(self) -> Iterator[Batch]:
        for port, waiting in self._waiting.items():
            while waiting:
                yield self._pass(port)

    def _decoded(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.by_mode(batch):
            assert mode
            bits, ok = self._decoders.decode(frames.data, mode)
            decoded = frames.with_data(bits, ok=ok, length=mode.k)
            counts = decoded.tags["frames_before"]
            yield from (decoded.select(counts == count) for count in np.unique(counts))

    def _next_port(self) -> str | None:
        for port, other in (("messages", "short"), ("short", "messages")):
            waiting = self._waiting[port]
            if waiting and waiting[0].tags.get("frames_before", [0])[0] <= self._passed[other]:
                return port
        return None

    def _pass(self, port: str) -> Batch:
        batch = self._waiting[port].popleft()
        earlier = self._passed["short" if port == "messages" else "messages"]
        self._passed[port] += len(batch)
        tags = {name: values for name, values in batch.tags.items() if name != "frames_before"}
        return Batch(batch.data, tags | {"index": tags["index"] + earlier})

    def summary(self) -> str:
        return f"{self._passed['short']:,} short frames" if self._passed["short"] else ""
