"""A vector of BYTE_LANES int8 as a Numba type, with the operations that the first pass needs.

Only `look_up` and `with_sign` name instructions, of x86 or of NEON, and both fall back to comparisons elsewhere.
"""

import platform
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from mnstream.decoding.simd import FEATURES, operation
from mnstream.support.compiled import Compiled

BYTE_LANES = 64 if "+avx512bw" in FEATURES else 32 if "+avx2" in FEATURES else 16
_SHUFFLES = {64: "llvm.x86.avx512.pshuf.b.512", 32: "llvm.x86.avx2.pshuf.b", 16: "llvm.x86.ssse3.pshuf.b.128"}
_SIGNS = {32: "llvm.x86.avx2.psign.b", 16: "llvm.x86.ssse3.psign.b.128"}
_HAS_SHUFFLE = BYTE_LANES > 16 or "+ssse3" in FEATURES
_HAS_NEON = platform.machine().lower() in ("aarch64", "arm64")

_BYTES = ir.VectorType(ir.IntType(8), BYTE_LANES)
_FLOATS = ir.VectorType(ir.FloatType(), BYTE_LANES)
_INDEX = ir.IntType(32)


class _BytesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Bytes{BYTE_LANES}")


@register_model(_BytesType)
class _BytesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, _BYTES)


_bytes = _BytesType()
_memory = types.CPointer(types.int8)
Bytes = Any  # What the annotations of compiled functions call this type.


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _named(intrinsic: str) -> Compiled:
    return operation(_bytes(_bytes, _bytes))(
        lambda builder, left, right: _call(builder, f"llvm.{intrinsic}.v{BYTE_LANES}i8", left, right)
    )


def _mask(builder: Any, lanes: Any) -> Any:
    return builder.zext(builder.bitcast(lanes, ir.IntType(BYTE_LANES)), ir.IntType(64))


def _splat(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, BYTE_LANES)(None))


# Saturating sums take twice the time of wrapping ones on some CPUs, so both kinds are here.
add, subtract = _named("sadd.sat"), _named("ssub.sat")
wrapping_add = operation(_bytes(_bytes, _bytes))(lambda builder, left, right: builder.add(left, right))
wrapping_subtract = operation(_bytes(_bytes, _bytes))(lambda builder, left, right: builder.sub(left, right))
# Magnitudes are unsigned.
add_magnitudes, smaller, larger = _named("uadd.sat"), _named("umin"), _named("umax")
# An x86 byte shuffle reads an index's lowest four bits, and gives 0 if the highest is set. NEON's gives 0 from 16 on.
TABLE_START = 0 if _HAS_NEON else 112


@operation(_bytes(_memory, types.int64))
def load(builder: Any, memory: Any, offset: Any) -> Any:
    """The vector at any offset."""
    return builder.load(builder.bitcast(builder.gep(memory, [offset]), _BYTES.as_pointer()), align=1, typ=_BYTES)


@operation(types.void(_memory, types.int64, _bytes))
def store(builder: Any, memory: Any, offset: Any, value: Any) -> None:
    """Write a vector at any offset."""
    builder.store(value, builder.bitcast(builder.gep(memory, [offset]), _BYTES.as_pointer()), align=1)


@operation(_bytes(types.int64))
def splat(builder: Any, value: Any) -> Any:
    """One value in every lane."""
    return _splat(builder, _BYTES, builder.trunc(value, ir.IntType(8)))


@operation(_bytes(_bytes, _bytes))
def xor(builder: Any, left: Any, right: Any) -> Any:
    """Bitwise, so the result's sign is the product of the signs."""
    return builder.xor(left, right)


@operation(_bytes(_bytes))
def magnitude(builder: Any, value: Any) -> Any:
    """|value|, unsigned."""
    return _call(builder, f"llvm.abs.v{BYTE_LANES}i8", value, ir.IntType(1)(0))


@operation(_bytes(_bytes, _bytes))
def with_sign(builder: Any, size: Any, sign: Any) -> Any:
    """−size where `sign` is negative, and size elsewhere."""
    if _HAS_SHUFFLE and BYTE_LANES in _SIGNS:  # This instruction gives 0 for a sign of 0, so the lowest bit is set.
        return _call(builder, _SIGNS[BYTE_LANES], size, builder.or_(sign, _BYTES([1] * BYTE_LANES)))
    return builder.select(builder.icmp_signed("<", sign, _BYTES(None)), builder.sub(_BYTES(None), size), size)


@operation(types.int64(_bytes, _bytes))
def less(builder: Any, left: Any, right: Any) -> Any:
    """A bit mask of the lanes where left < right, as signed numbers."""
    return _mask(builder, builder.icmp_signed("<", left, right))


@operation(_bytes(types.CPointer(types.float32), types.int64, types.float32))
def quantize(builder: Any, memory: Any, offset: Any, scale: Any) -> Any:
    """round(scale·x) within ±127 for BYTE_LANES floats. A NaN gives −128."""
    values = builder.load(builder.bitcast(builder.gep(memory, [offset]), _FLOATS.as_pointer()), align=4, typ=_FLOATS)
    values = builder.fmul(values, _splat(builder, _FLOATS, scale))
    # The order of the operands lets a NaN through the first two limits, for the third to catch.
    for relation, limit in ((">", 127.0), ("<", -127.0)):
        bound = _FLOATS([limit] * BYTE_LANES)
        values = builder.select(builder.fcmp_ordered(relation, values, bound), bound, values)
    lowest = _FLOATS([-128.0] * BYTE_LANES)
    values = builder.select(builder.fcmp_ordered(">", values, lowest), values, lowest)
    # Adding 1.5·2²³ leaves the rounded number in a float's lowest bits.
    rounded = builder.fadd(values, _FLOATS([1.5 * 2**23] * BYTE_LANES))
    return builder.trunc(builder.bitcast(rounded, ir.VectorType(_INDEX, BYTE_LANES)), _BYTES)


def look_up(table: Sequence[int]) -> Callable[[Bytes], Bytes]:
    """The operation TABLE_START + x → table[x], for a table of 16 values. Past its end the result is 0."""

    def by_shuffle(builder: Any, index: Any) -> Any:
        name = "llvm.aarch64.neon.tbl1.v16i8" if _HAS_NEON else _SHUFFLES[BYTE_LANES]
        return _call(builder, name, _BYTES(list(table) * (BYTE_LANES // 16)), index)

    def by_comparisons(builder: Any, index: Any) -> Any:
        value, after = _BYTES(None), 0
        for at in range(15, -1, -1):
            if table[at] != after:
                reached = builder.icmp_unsigned("<=", index, _BYTES([TABLE_START + at] * BYTE_LANES))
                value, after = builder.select(reached, _BYTES([table[at]] * BYTE_LANES), value), table[at]
        return value

    return operation(_bytes(_bytes))(by_shuffle if _HAS_SHUFFLE or _HAS_NEON else by_comparisons)


@operation(_memory())
def registers(builder: Any) -> Any:
    """Room for 64 vectors on the stack. Where all offsets are constant, it turns into registers."""
    return builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(_BYTES, 64)), ir.IntType(8).as_pointer())
