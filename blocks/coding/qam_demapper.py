from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.errors import InputError
from mnstream.modulation.bpsk import frame_variances, noise_variance
from mnstream.runtime.block import Batch, Port, StreamRate

from ._modulated import ModulatedBlock


@dataclass
class QamDemapper(ModulatedBlock):
    """Turn complex symbols of unit gain into n LLRs, with the amplitudes' priors in them.

    esn0_db: By default each frame's `esn0_db` tag.
    """

    esn0_db: float | None = None

    inputs = (Port("symbols", np.complex64, meaning="samples", rate=StreamRate(1.0)),)
    live = ("rate", "esn0_db")  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        noise_variance(self.esn0_db or 0)
        self.outputs = (Port("llr", np.float32, self.inner.n, "LLRs"),)

    def work(self, batch: Batch) -> Iterator[Batch]:
        for modulation, frames in self.by_modulation(batch):
            esn0_db = frames.tags.get("esn0_db") if self.esn0_db is None else self.esn0_db
            if esn0_db is None:
                raise InputError("frames arrive without an esn0_db tag; set this block's esn0_db")
            yield frames.with_data(modulation.demodulate(frames.data, frame_variances(esn0_db, len(frames))[:, None]))
