"""What the blocks on a bare stream of samples have in common. Its rate travels in the tags `sps` and `sample_rate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from mnstream.dsp.pulses import check_sps, check_wide_sps
from mnstream.dsp.rates import Rates
from mnstream.phy.warm_up import compile_kernels
from mnstream.runtime.block import Batch, Block, Port
from mnstream.support.units import parse_hertz

SAMPLES = Port("samples", np.complex64, meaning="samples")
DEFAULT_SPS = 4.0
_STREAM_TAGS = (
    "live",
    "clipped",
    "level",
    "sample_rate",
    "audio",
    "power",
    "edge",
    "centre",
    "retunes",
    "decimation",
    "ends_burst",
    "lead_s",
)
MOST_SAMPLES_PER_BATCH = 1 << 18
# A number of Hz that may be written with k, M or G.
Hertz = Annotated[float, BeforeValidator(lambda given: parse_hertz(given) if isinstance(given, str) else given)]


def sps_of(block: Block, batch: Batch, given: float | None) -> float:
    """A block's own `sps`, or else the tag's. Call it for the first batch alone, since it warns."""
    if given is None and "sps" not in batch.tags:
        block.warn(
            f"the samples do not say their rate, so {DEFAULT_SPS:g} per symbol are assumed; set this block's sps"
        )
    return check_wide_sps(float(given or batch.tags.get("sps", [DEFAULT_SPS])[0]))


def rates_of(block: Block, batch: Batch, sps: float | None = None) -> Rates:
    """The same with the tags `sample_rate` and `audio`."""
    tags = stream_tags(batch)
    return Rates(sps_of(block, batch, sps), float(tags.get("sample_rate", 0)) or None, bool(tags.get("audio")))


def in_pieces(batch: Batch, growth: float) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """A batch's samples and stream tags, cut so that a block that makes `growth` of each stays within a batch."""
    samples, tags, size = batch.data.ravel(), stream_tags(batch), max(int(MOST_SAMPLES_PER_BATCH / growth), 1)
    for first in range(0, len(samples), size):
        is_last = first + size >= len(samples)
        yield (
            samples[first : first + size],
            tags if is_last or "ends_burst" not in tags else tags | {"ends_burst": False},
        )


def stream_tags(batch: Batch) -> dict[str, Any]:
    """The tags that describe the stream as a whole, as they are at the batch's end."""
    return {name: batch.tags[name][-1] for name in _STREAM_TAGS if name in batch.tags}


@dataclass
class SampleStage(Block):
    """A stage of the receiver that works on the bare stream of samples.

    sps: Samples per symbol; by default from the tag `sps`.
    """

    sps: float | None = None

    inputs = (SAMPLES,)
    outputs = (SAMPLES,)
    keeps_state = zero_copy = passes_frames = True

    def __post_init__(self) -> None:
        if self.sps is not None:
            check_sps(self.sps)

    def start(self) -> None:
        compile_kernels(self.has_time)
        self.stage: Any = None
        self.tags: dict[str, Any] = {}

    def make_stage(self, sps: float) -> Any:
        """The piece of the library that does the work."""
        raise NotImplementedError

    def take(self, batch: Batch) -> np.ndarray:
        """The batch's samples. The first batch tells `sps`."""
        if self.stage is None:
            self.tags["sps"] = check_sps(sps_of(self, batch, self.sps))
            self.tags |= stream_tags(batch)
            self.stage = self.make_stage(self.tags["sps"])
        if "centre" in batch.tags and hasattr(self.stage, "centre_on"):
            self.stage.centre_on(float(batch.tags["centre"][-1]))
        self.tags |= stream_tags(batch)
        return batch.data.ravel()

    def batch_of(self, samples: np.ndarray, **tags: Any) -> Batch | None:
        """One row of samples."""
        return Batch(samples, self.tags | tags) if len(samples) else None
