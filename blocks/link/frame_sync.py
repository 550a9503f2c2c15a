from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.link.frames.acquisition import MAX_FRAMES
from mnstream.link.frames.framing import CodeFrames
from mnstream.link.frames.synchronizer import Synchronizer
from mnstream.link.frames.tracking import Frame
from mnstream.runtime.block import Batch, Port, Traits
from mnstream.runtime.tag_track import TagTrack, stacked_tags

from ._sync import SynchronizingBlock, sync_figures, sync_troubles

_PIECE = 1 << 19


@dataclass
class FrameSync(SynchronizingBlock):
    """Find frames in bare float32 or complex64 samples, one a symbol, and tag them with their rate and `esn0_db`.

    It takes out gain and polarity, and on complex samples the phase and up to ±0.002 cycles per sample. It is the first
    stage of packet_decoder, for a chain with a decoder of your choice.
    """

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._frames = CodeFrames(self.scheme, "frame_sync")
        self._format = self._frames.format
        self.inputs = (Port("samples", None, meaning="samples", terms=self.rate_terms()),)
        self.outputs = (Port("frames", np.float32, self.inner.n, "samples", terms=self.rate_terms()),)

    def start(self) -> None:
        super().start()
        clean = self._format.frame(np.ones((1, self.inner.n)), np.array([1]))
        for item in (np.float32, np.complex64):  # Compile now, not while samples wait.
            Synchronizer(self._format).push(clean.astype(item))
        self._sync, self._rate = Synchronizer(self._format, self._frames.rates), 0.0
        self._track = TagTrack()

    def work(self, batch: Batch) -> Iterator[Batch]:
        samples = batch.data.ravel()
        self._track.add(batch)
        for first in range(0, len(samples), _PIECE):
            self.sleep(0)
            yield from self._batch(self._sync.push(samples[first : first + _PIECE]))
        self.check_samples(samples, self._sync)
        self._track.forget_before(self._samples - 4 * MAX_FRAMES * self._format.length)

    def finish(self) -> Iterator[Batch]:
        return self._batch(self._sync.flush())

    def _batch(self, frames: list[Frame]) -> Iterator[Batch]:
        if frames:
            samples, headers, esn0_db, _, positions = zip(*frames, strict=True)
            settings, is_bare = self._frames.settings_of(np.array(headers))
            self._rate = self.scheme.nominal_rate(int(settings[-1]))
            tags = stacked_tags([self._track.at(position) for position in positions])
            tags |= {"bare": is_bare} if is_bare.any() else {}
            yield Batch(np.array(samples), tags | {self.scheme.tag: settings, "esn0_db": np.array(esn0_db)})

    def report(self) -> dict[str, Any]:
        return sync_figures(self._sync) | {"rate": self._rate}

    def summary(self) -> str:
        sync = self._sync
        state = f"locked, Es/N0 {sync.esn0_db:.1f} dB, rate {self._rate:.2f}" if sync.locked else "searching"
        return state + sync_troubles(sync)
