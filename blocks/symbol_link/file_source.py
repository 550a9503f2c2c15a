from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.runtime.block import Batch, Port
from mnstream.support.files import PathLike
from mnstream.symbol_link.file_sender import CLOSING_NOTICES, NOTICE_EVERY, OPENING_NOTICES, FileSender
from mnstream.symbol_link.packets import payload_bytes

from ..coding._coded import CodedBlock


@dataclass
class FileSource(CodedBlock):
    """Send a file as checksummed packets, one a frame.

    path: A file or a pipe, below 4 GiB.
    batch: Frames in a message, at most 256.
    """

    path: Path = field(kw_only=True)
    rate: float = 0.3
    batch: int | None = None

    live = ("rate",)
    _sender = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.outputs = (Port("messages", np.uint8, meaning="bits", code=self.source_mark()),)
        payload_bytes(self._setting_and_k()[1])
        self._size = min(self.batch_frames(self.batch), NOTICE_EVERY)

    def _setting_and_k(self) -> tuple[int, int]:
        setting = int(self.settings_at(self.rate)[0])
        return setting, self.scheme.k(setting)

    def files_read(self) -> list[PathLike | None]:
        return [*super().files_read(), self.path]

    def start(self) -> None:
        self._sender, self._offset = FileSender(Path(self.path)), 0

    def generate(self) -> Iterator[Batch]:
        assert self._sender is not None
        notices, since_notice, last = OPENING_NOTICES, 0, False
        while not last:
            setting, k = self._setting_and_k()
            packets = self._sender.packets(self._offset, self._size, k)
            self._offset = min(self._offset + len(packets) * payload_bytes(k), self._sender.size)
            last = self._offset == self._sender.size
            closing = self._sender.notices(CLOSING_NOTICES * last, k, last=True)
            yield Batch(
                np.vstack([self._sender.notices(notices, k), packets, closing]),
                {self.scheme.tag: setting, "length": k},
            )
            notices, since_notice = divmod(since_notice + len(packets), NOTICE_EVERY)

    def close(self) -> None:
        if self._sender:
            self._sender.close()

    def report(self) -> dict[str, Any]:
        assert self._sender is not None
        return {"bytes": self._sender.size, "bytes_sent": self._offset}

    def summary(self) -> str:
        return "sent {bytes_sent:,} of {bytes:,} bytes".format(**self.report()) + f" at rate {self.rate:g}"
