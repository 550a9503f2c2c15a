"""What the blocks that work on a code have in common."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, SkipValidation

from mnstream.codes.catalog import DEFAULT_CODE, load_code
from mnstream.codes.code import Code
from mnstream.coding.rates import frame_weights, message_length, weight_for_rate
from mnstream.errors import InputError, check_count
from mnstream.lists import parse_list
from mnstream.runtime.block import Batch, Block

Rates = Annotated[
    float | list[float], BeforeValidator(lambda given: parse_list(given) if isinstance(given, str) else given)
]
_SAMPLES_PER_BATCH = 1_500_000
_MAX_SAMPLES_PER_BATCH = 4_000_000


@dataclass
class CodedBlock(Block):
    code: SkipValidation[str | Code] = DEFAULT_CODE

    zero_copy = True

    def __post_init__(self) -> None:
        self.inner = load_code(self.code)

    def batch_frames(self, asked: int | None) -> int:
        """By default enough to make the cost of a message small, and few enough to keep the queues small."""
        if asked is None:
            return max(1, min(_SAMPLES_PER_BATCH // self.inner.n, 4096))
        return check_count("batch", asked, 1, max(1, min(_MAX_SAMPLES_PER_BATCH // self.inner.n, 1 << 16)))

    def weights_at(self, rate: float | list[float]) -> np.ndarray:
        rates = np.ravel(np.array(rate, object)).tolist()
        if not rates:
            raise InputError("the list of rates is empty; give at least one")
        return np.array([weight_for_rate(self.inner, each) for each in rates])


@dataclass
class TaggedBlock(CodedBlock):
    """Takes each frame's weight from its tag, or from `rate` where frames come without tags."""

    rate: float | None = None

    live = ("rate",)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The message length that `rate` implies, which cuts a bare stream into frames.
        self.k = None if self.rate is None else message_length(self.inner.h, weight_for_rate(self.inner, self.rate))

    def weights_of(self, batch: Batch) -> np.ndarray:
        if "weight" in batch.tags:
            return frame_weights(self.inner.h, batch.tags["weight"], len(batch))
        if self.rate is None:
            raise InputError("frames arrive without a weight tag; set this block's rate")
        return np.full(len(batch), weight_for_rate(self.inner, self.rate))


def ok_flags(batch: Batch) -> np.ndarray:
    return np.asarray(batch.tags["ok"] != 0) if "ok" in batch.tags else np.ones(len(batch), bool)
