"""How this project calls Numba, and the few machine operations that Numba lacks."""

import logging
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic

from mnstream.support.shipped_kernels import choose_cpu

log = logging.getLogger("mnstream")
choose_cpu()

# A function that compiled code calls with Numba's own types, which mypy cannot follow.
Compiled = Callable[..., Any]
_PROGRESS_EVERY_S = 5.0
_ANY_ORDER = {"reassoc", "contract", "nsz"}


def kernel(function: Compiled, nogil: bool = True, **options: Any) -> Compiled:
    """Compile on first use, release the GIL unless told not to, and keep the machine code on disk."""
    compiled = numba.njit(
        function, nogil=nogil, error_model="numpy", **_private_options(no_cfunc_wrapper=True), **options
    )
    try:
        from mnstream.support.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    except (RuntimeError, OSError):  # Neither the package's folder nor the user's cache is writable.
        _warn_once("the kernel cache cannot be written, so kernels are compiled; set NUMBA_CACHE_DIR to a free folder")
    except Exception:  # The cache builds on Numba's private classes.
        _warn_once(
            f"the kernel cache does not fit Numba {numba.__version__}, so kernels are compiled; upgrade mnstream"
        )
    return compiled


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _private_options(**options: bool) -> dict[str, bool]:
    """Those that this Numba knows. Each only saves time."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


def summing_kernel(function: Compiled) -> Compiled:
    """A kernel whose sums of floats may be taken in any order, which lets them vectorise."""
    return kernel(function, fastmath=_ANY_ORDER)


def brief_kernel(function: Compiled) -> Compiled:
    """A summing kernel that keeps the GIL, since its few microseconds are less than a change of thread costs."""
    return kernel(function, nogil=False, fastmath=_ANY_ORDER)


def bare_kernel(function: Compiled) -> Compiled:
    """A kernel that makes no array, and so can skip the atomic reference counts on those that it passes round."""
    return kernel(function, **_private_options(_nrt=False))


def inline(function: Compiled, **options: Any) -> Compiled:
    """A piece of a kernel. LLVM inlines it, so constant arguments unroll its loops."""
    return numba.njit(
        function,
        error_model="numpy",
        forceinline=True,
        **_private_options(no_cpython_wrapper=True, no_cfunc_wrapper=True),
        **options,
    )


def bare_inline(function: Compiled) -> Compiled:
    """A piece that makes no array, and has so many of them as arguments that a call would take long."""
    return inline(function, **_private_options(_nrt=False))


def exact_inline(function: Compiled) -> Compiled:
    """A piece of both plain and summing kernels. Numba would round it as whichever of them it compiled first."""
    return inline(function, fastmath=False)


class _CompileNotice(event.Listener):
    count, said_at = 0, 0.0

    def on_start(self, started: Any) -> None:
        if not started.data["dispatcher"].py_func.__module__.startswith("mnstream"):
            return
        if not self.count:
            log.info("compiling kernels for this CPU; later runs load them from the cache")
        elif time.monotonic() - self.said_at > _PROGRESS_EVERY_S:
            log.info("still compiling: %d done", self.count)
        else:
            self.count += 1
            return
        self.count, self.said_at = self.count + 1, time.monotonic()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def _reinterpret(source: Any, target: Any) -> Compiled:
    @intrinsic
    def cast(typing: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(target)
        )

    return cast


float32_bits = _reinterpret(types.float32, types.int32)
float32_from_bits = _reinterpret(types.int32, types.float32)
float64_bits = _reinterpret(types.float64, types.int64)


@intrinsic
def popcount(typing: Any, word: Any) -> Any:
    """The number of ones in a uint64."""
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def multiply_high(typing: Any, left: Any, right: Any) -> Any:
    """The upper 64 bits of a product of two uint64."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """A contiguous array as a bare pointer: no reference counts, no test for negative indices.

    The array must outlive the pointer, so take it only from a kernel's arguments.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def dot_pair(typing: Any, values: Any, start: Any, taps: Any, one: Any, other: Any, width: Any) -> Any:
    """The sums of `width` float32 values from `start` on, times the taps from `one` on and from `other` on.

    `width` is a multiple of 16. LLVM's own loop works in steps of 32, and leaves the rest to scalar code.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, start, taps, one, other, width = args
        vector, index, fast = ir.VectorType(ir.FloatType(), 16), ir.IntType(64), ("fast",)

        def load(memory: Any, *offsets: Any) -> Any:
            address = builder.gep(memory, [builder.add(*offsets)])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=4, typ=vector)

        sums = [cgutils.alloca_once(builder, vector) for _ in range(2)]
        for total in sums:
            builder.store(vector(None), total)
        with cgutils.for_range_slice(builder, index(0), width, index(16)) as (at, _):
            for total, row in zip(sums, (one, other), strict=True):
                product = builder.fmul(load(values, start, at), load(taps, row, at), flags=fast)
                builder.store(builder.fadd(builder.load(total), product, flags=fast), total)
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), vector])
        reduce = cgutils.get_or_insert_function(builder.module, kind, "llvm.vector.reduce.fadd.v16f32")
        totals = [builder.call(reduce, [ir.FloatType()(0), builder.load(total)], fastmath=fast) for total in sums]
        return context.make_tuple(builder, signature.return_type, totals)

    memory = types.CPointer(types.float32)
    return types.UniTuple(types.float32, 2)(memory, types.int64, memory, *[types.int64] * 3), emit
