"""A block that is a socket or a recording, whichever its address says."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mnstream.errors import InputError
from mnstream.interop.recordings.sample_types import SampleType
from mnstream.runtime.block import Block
from mnstream.support.files import PathLike


def is_endpoint(air: str) -> bool:
    """Whether this is a ZeroMQ endpoint, HOST:PORT or a port, and not a file."""
    return bool(re.fullmatch(r"\w+://.*|([\w.*-]*:)?[0-9]{1,5}", str(air).strip()))


def check_socket_item(air: str, item: str | None) -> None:
    """Refuse a sample type that a socket would not obey."""
    if item is not None and SampleType.of(item) != SampleType.of("cf32"):
        raise InputError(f"{air} carries complex floats, not {item}; leave item empty, or use a pipe")


@dataclass
class AirBlock(Block):
    """Stands for the block in `self.inner`.

    air: A ZeroMQ endpoint, a recording, a FIFO, or "-" for the standard stream.
    topic: GNU Radio's key, for pub and sub.
    tags: GNU Radio's pass_tags.
    key: Our secret key file, to encrypt a socket.
    trust: The peer's public key file, or a folder of them.
    """

    air: str
    topic: str = ""
    tags: bool = False
    key: Path | None = field(default=None, kw_only=True)
    trust: Path | None = field(default=None, kw_only=True)

    keeps_state = zero_copy = True

    def __post_init__(self) -> None:
        self.inner = Block()
        if (self.key or self.trust) and not is_endpoint(self.air):
            raise InputError(f"{self.air} is no socket, so it cannot be encrypted; leave key and trust empty")

    def socket_options(self) -> dict[str, Any]:
        """The arguments of a ZeroMQ block that both directions share."""
        options = {name: getattr(self, name) for name in ("tags", "topic", "key", "trust")}
        return options | {"endpoint": self.air, "item": "complex64"}

    def files_read(self) -> list[PathLike | None]:
        return self.inner.files_read()

    def files_written(self) -> list[PathLike | None]:
        return self.inner.files_written()

    def start(self) -> None:
        self.inner._name, self.inner._stop = self._name, self._stop
        self.inner.start()

    def idle(self) -> None:
        self.inner.idle()

    def finish(self) -> None:
        self.inner.finish()

    def close(self) -> None:
        self.inner.close()

    def report(self) -> dict[str, Any]:
        return self.inner.report()

    def summary(self) -> str:
        return self.inner.summary()
