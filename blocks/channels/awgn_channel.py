from dataclasses import dataclass

import numpy as np

from mnstream.channels.awgn import awgn
from mnstream.errors import InputError
from mnstream.modulation.bpsk import noise_variance
from mnstream.runtime.block import Batch, Block, Port
from mnstream.support.randomness import Stream, stream_key

from ._noise import own_seed


@dataclass
class AwgnChannel(Block):
    """Add white Gaussian noise, and tag each frame with its `esn0_db`.

    seed: With the frame's index, it fixes the noise. Channels in series, or with seed 0, each get their own.
    llr: Put out LLRs instead of samples, which saves the demapper.
    is_complex: The symbols are complex, as a qam_mapper's are.
    """

    esn0_db: float
    seed: int = 0
    llr: bool = False
    is_complex: bool = False

    inputs = (Port("symbols", np.float32, meaning="samples"),)
    live = ("esn0_db",)
    zero_copy = True
    noise_kind = "gaussian"

    def __post_init__(self) -> None:
        noise_variance(self.esn0_db)
        stream_key(self.seed, Stream.NOISE)
        if self.llr and self.is_complex:
            raise InputError("complex symbols need a qam_demapper for their LLRs; leave llr out")
        kind = np.complex64 if self.is_complex else np.float32
        self.inputs = (Port("symbols", kind, meaning="samples"),)
        self.outputs = (Port("samples", kind, "same", "LLRs" if self.llr else "samples"),)

    def start(self) -> None:
        awgn([0.0], 0, 0)

    def work(self, batch: Batch) -> Batch:
        esn0_db = float(self.esn0_db)
        noisy = awgn(batch.data, esn0_db, own_seed(self), indices=batch.tags.get("index"), llr=self.llr)
        return batch.with_data(noisy, esn0_db=esn0_db)

    def summary(self) -> str:
        return f"Es/N0 {self.esn0_db:g} dB"
