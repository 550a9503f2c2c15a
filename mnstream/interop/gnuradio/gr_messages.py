"""The messages of GNU Radio's ZeroMQ stream blocks (gr-zeromq's tag_headers.cc and base_impl.cc).

A message is raw items, after a header if pass_tags is on: magic, version, the stream offset of the first
item, and the tags.
"""

import contextlib
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mnstream.errors import Malformed
from mnstream.interop.gnuradio import pmt
from mnstream.runtime.wire import MAX_MESSAGE_BYTES

_MAGIC, _VERSION = b"\xf0\x5f", 1


class Tag(NamedTuple):
    """A GNU Radio stream tag. The offset counts items from the start of the stream."""

    offset: int
    key: str
    value: Any


class Message(NamedTuple):
    """One gr-zeromq message: items and, with Pass Tags, the first one's offset and the tags."""

    items: np.ndarray
    offset: int | None = None
    tags: Sequence[Tag] = ()


def pack(message: Message) -> bytes:
    """With a header if the message has an offset."""
    if message.offset is None:
        return message.items.tobytes()
    header = [_MAGIC, struct.pack("<BQQ", _VERSION, message.offset, len(message.tags))]
    for tag in message.tags:
        header += [
            struct.pack("<Q", tag.offset),
            pmt.write(tag.key),
            pmt.write(tag.value),
            pmt.write("mnstream"),
        ]
    return b"".join([*header, message.items.tobytes()])


def unpack(parts: Sequence[bytes], dtype: np.dtype[Any], tags: bool) -> Message:
    """Only the first part of a multipart message has a header. Raises Malformed, and nothing else."""
    if sum(map(len, parts)) > MAX_MESSAGE_BYTES:
        raise Malformed("it is larger than the limit of 64 MiB; send smaller messages")
    data = b"".join(parts)
    if _parses(pmt.read_pdu, data):
        raise Malformed("it is a PDU from a ZMQ Message Sink; use a stream sink there, or a pdu_source here")
    offset, found, start = _header(data) if tags else (None, [], 0)
    if not tags and _parses(_header, data):
        raise Malformed(
            "it starts with a tag header, so the sender has pass_tags on; set tags = true here, or turn it off there"
        )
    if (len(data) - start) % dtype.itemsize:
        raise Malformed(
            f"its {len(data) - start} bytes are no whole number of {dtype} items of {dtype.itemsize} bytes;"
            " it was cut short, or the two ends differ in item type"
        )
    return Message(np.frombuffer(data[start:], dtype), offset, found)


def _header(data: bytes) -> tuple[int, list[Tag], int]:
    if not data.startswith(_MAGIC):
        raise Malformed(
            "it has no tag header, so the sender has pass_tags off; set tags = false here, or turn it on there"
        )
    try:
        *header, is_usual = _read_header(data, old=False)
    except Malformed:
        *header, is_usual = _read_header(data, old=True)
    if not is_usual:  # Nothing marks the layout of 3.8, but in the wrong one, what follows a vector makes no sense.
        with contextlib.suppress(Malformed):
            *old_header, is_usual = _read_header(data, old=True)
            header = old_header if is_usual else header
    return tuple(header)  # type: ignore[return-value]


def _read_header(data: bytes, old: bool) -> tuple[int, list[Tag], int, bool]:
    """The offset, the tags, where the items start, and whether every tag's key and source are the usual."""
    reader = pmt.Reader(data, old)
    _, version, offset, count = reader.fields("<HBQQ")
    if version != _VERSION or offset >= 2**62:
        raise Malformed(f"its tag header has version {version} and offset {offset}; only version {_VERSION} is known")
    tags, is_usual = [], True
    for _ in range(count):
        (at,), key, value, source = reader.fields("<Q"), reader.value(), reader.value(), reader.value()
        is_usual &= isinstance(key, str) and (source is False or isinstance(source, str))
        if isinstance(key, str) and isinstance(value, int | float):
            tags.append(Tag(at, key, value))
    return offset, tags, reader.position, is_usual


def _parses(parser: Callable[[bytes], object], data: bytes) -> bool:
    try:
        parser(data)
    except Malformed:
        return False
    return True
