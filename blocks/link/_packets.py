"""Packets in batches: as the frames that carry them, or as one row each."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mnstream.link.packets import Packet, PacketAssembler
from mnstream.runtime.block import Batch, Port

from ..coding._coded import ok_flags

BYTES = Port("packets", np.uint8, meaning="bytes")
IN_FRAMES = {"packets": "in frames"}  # The term of a port whose messages hold packets.


def lengths_of(batch: Batch) -> np.ndarray:
    """The items in each row that are no padding."""
    return np.asarray(batch.tags.get("length", np.full(len(batch), batch.data.shape[1]))).astype(int)


def packets_in(batch: Batch, reader: PacketAssembler) -> Iterator[Packet]:
    """The packets that these decoded frames end."""
    follows = batch.tags.get("follows", np.ones(len(batch), bool))
    return reader.push_all(batch.data, lengths_of(batch), ok_flags(batch), follows)


def byte_rows(contents: Sequence[bytes], **tags: Any) -> Batch:
    """A row for each, with the tag `length`."""
    lengths = list(map(len, contents))
    width = max(lengths, default=0) + 1
    rows = np.frombuffer(b"".join(content.ljust(width, b"\0") for content in contents), np.uint8)
    return Batch(rows.reshape(-1, width), tags | {"length": np.array(lengths, int)})


def packet_rows(packets: Sequence[Packet], **tags: Any) -> Batch:
    """A row for each body, with the packet's other fields as tags."""
    kinds, positions, bodies, identities = zip(*packets, strict=True)
    return byte_rows(bodies, kind=kinds, position=positions, identity=identities, **tags)


def packets_of_rows(batch: Batch) -> Iterator[Packet]:
    """The reverse."""
    fields = (batch.tags[name].tolist() for name in ("kind", "position", "length", "identity"))
    for row, kind, position, length, identity in zip(batch.data, *fields, strict=True):
        yield Packet(kind, position, row[:length].tobytes(), identity)
