"""GNU Radio's serialised polymorphic types, as far as stream tags and PDUs need them.

Numbers and symbols are read and written. Everything else is measured and skipped. The layout is that of
gnuradio-runtime's pmt_serialize.cc: a type byte, then big-endian fields.
"""

import contextlib
import struct

from mnstream.errors import Malformed

Value = bool | int | float | str | None
(
    _TRUE,
    _FALSE,
    _SYMBOL,
    _INT32,
    _DOUBLE,
    _COMPLEX,
    _NULL,
    _PAIR,
    _VECTOR,
    _DICT,
    _UNIFORM,
    _UINT64,
    _TUPLE,
    _INT64,
) = range(14)
_NUMBERS = {_INT32: ">i", _DOUBLE: ">d", _UINT64: ">Q", _INT64: ">q"}
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
# Up to version 3.8, GNU Radio wrote the floats of a vector as doubles.
_OLD_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 8, 8, 16, 16)
MAX_VALUES = 1 << 20


def write(value: bool | int | float | str) -> bytes:
    """A value as GNU Radio serialises it."""
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, str):
        return struct.pack(">BH", _SYMBOL, len(value.encode())) + value.encode()
    kind = (
        _DOUBLE if isinstance(value, float) else _INT32 if abs(value) < 2**31 else _INT64 if value < 2**63 else _UINT64
    )
    return bytes([kind]) + struct.pack(_NUMBERS[kind], value)


def write_pdu(payload: bytes) -> bytes:
    """A pair of no metadata and a vector of bytes."""
    return struct.pack(">BBBBIBB", _PAIR, _NULL, _UNIFORM, 0, len(payload), 1, 0) + payload


def read_pdu(data: bytes) -> tuple[int, bytes]:
    """The size of a PDU's items, and their bytes. Its metadata is skipped."""
    for old in (False, True):
        reader = Reader(data, old)
        with contextlib.suppress(Malformed):
            if reader.fields("BB") in ((_PAIR, _NULL), (_PAIR, _DICT), (_PAIR, _PAIR)):
                reader.position = 1
                reader.value()
                if reader.fields("B") == (_UNIFORM,):
                    item_bytes, payload = reader.vector()
                    if reader.position == len(data):
                        return item_bytes, bytes(payload)
    raise Malformed("it is no PDU, which is a pair of metadata and a vector; use a ZMQ Message block at the other end")


class Reader:
    """Reads values one after another. With `old`, in the layout of GNU Radio 3.8."""

    def __init__(self, data: bytes | memoryview, old: bool = False) -> None:
        self._item_bytes = _OLD_ITEM_BYTES if old else _UNIFORM_ITEM_BYTES
        self._data, self.position, self._values = data, 0, 0

    def fields(self, layout: str) -> tuple[int, ...]:
        """The next numbers, by a `struct` layout."""
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _take(self, count: int) -> bytes | memoryview:
        self.position += count
        if self.position > len(self._data):
            raise Malformed("its tag header is cut short")
        return self._data[self.position - count : self.position]

    def vector(self) -> tuple[int, bytes | memoryview]:
        """After its type byte: the size of a uniform vector's items, and their bytes."""
        item, count, padding = self.fields(">BIB")
        if item & 0x7F >= len(self._item_bytes):
            raise Malformed(f"a tag holds a vector of unknown type {item}")
        self._take(padding)
        return self._item_bytes[item & 0x7F], self._take(count * self._item_bytes[item & 0x7F])

    def value(self) -> Value:
        """The next value, or None for a type that is skipped. Nesting costs no recursion."""
        first, pending = self._node()
        while pending:
            pending += self._node()[1] - 1
        return first

    def _node(self) -> tuple[Value, int]:
        """A value, and how many values follow inside it."""
        self._values += 1
        if self._values > MAX_VALUES:
            raise Malformed(f"its tags hold more than {MAX_VALUES:,} values")
        (kind,) = self.fields("B")
        if kind in (_TRUE, _FALSE):
            return kind == _TRUE, 0
        if kind in _NUMBERS:
            return self.fields(_NUMBERS[kind])[0], 0
        if kind == _SYMBOL:
            return bytes(self._take(self.fields(">H")[0])).decode(errors="replace"), 0
        if kind in (_PAIR, _DICT):
            return None, 2
        if kind in (_VECTOR, _TUPLE):
            return None, self.fields(">I")[0]
        if kind == _COMPLEX:
            self._take(16)
        elif kind == _UNIFORM:
            self.vector()
        elif kind != _NULL:
            raise Malformed(f"a tag holds a value of unknown type {kind}")
        return None, 0
