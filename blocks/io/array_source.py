from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.errors import InputError, check_count
from mnstream.runtime.block import Batch, Block, Port

_BYTES_PER_BATCH = 1 << 20


@dataclass(eq=False)
class ArraySource(Block):
    """Play an array, for a script or a notebook.

    data: (frames, items). One dimension is a stream of samples, which goes out in pieces.
    tags: For each name, one number or one for each frame, such as {"weight": 88} or {"sps": 4}.
    batch: Frames or samples in a message; by default about 1 MiB.
    """

    data: Any
    tags: Any = None
    batch: int | None = None

    def __post_init__(self) -> None:
        try:
            self._array = np.asarray(self.data)
            if self._array.ndim not in (1, 2) or self._array.dtype.kind not in "biufc":
                raise ValueError(
                    f"data must be numbers in one or two dimensions, not {self._array.dtype} in {self._array.ndim}"
                )
            self._whole = Batch(self._array, dict(self.tags or {}))
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        if self.batch is not None:
            check_count("batch", self.batch, 1, 1 << 20)
        self.outputs = (Port("data", self._array.dtype, self._array.shape[1] if self._array.ndim == 2 else None),)

    def generate(self) -> Iterator[Batch]:
        size = self.batch or max(_BYTES_PER_BATCH // max(self._array[:1].nbytes, 1), 1)
        for first in range(0, len(self._array), size):
            piece = slice(first, first + size)
            yield self._whole.select(piece) if self._array.ndim == 2 else self._whole.with_data(self._array[piece])
