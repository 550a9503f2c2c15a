"""What the blocks that find frames in symbols tell the user."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.link.frames.framing import MARKER_SYMBOLS
from mnstream.link.frames.synchronizer import Synchronizer

from ..coding._coded import CodedBlock

_FRAMES_BEFORE_HINT = 28  # The weakest signal locks within 24.


@dataclass
class SynchronizingBlock(CodedBlock):
    """A block that finds frames."""

    keeps_state = True

    def start(self) -> None:
        self._samples = self._invalid_samples = self._invalid_batches = 0
        self._has_hinted = False

    def check_samples(self, samples: np.ndarray, sync: Synchronizer) -> None:
        """Call this once `sync` has had them."""
        self._samples += samples.size
        frames = self._samples / (self.inner.n + MARKER_SYMBOLS)
        if frames > _FRAMES_BEFORE_HINT and not (self._has_hinted or sync.locks):
            self._has_hinted, other = True, "float32" if np.iscomplexobj(samples) else "complex64"
            self.warn(
                f"no frame in {self._samples:,} samples; if a signal is there, its code may not be {self.inner.name},"
                f" or its item may be {other}"
            )
        if sync.invalid_samples > self._invalid_samples:
            self._invalid_samples, self._invalid_batches = sync.invalid_samples, self._invalid_batches + 1
            self.warn("NaN or infinite samples arrived, and count as erasures", self._invalid_batches)


def sync_figures(sync: Synchronizer) -> dict[str, Any]:
    """For a report."""
    return {name: getattr(sync, name) for name in ("locked", "locks", "esn0_db", "frequency", "invalid_samples")}


def sync_troubles(sync: Synchronizer) -> str:
    """For the end of a summary."""
    relocks = f", {sync.locks} locks" if sync.locks > 1 else ""
    return relocks + (f", {sync.invalid_samples:,} invalid samples" if sync.invalid_samples else "")
