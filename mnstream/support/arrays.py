"""Checks on users' arrays. Compiled code does no bounds checking, so nothing reaches it without one."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mnstream.errors import InputError


def ceil_div(count: int, size: int) -> int:
    """How many pieces of `size` hold `count` items."""
    return -(-count // size)


@lru_cache(maxsize=256)
def _repeated(value: float, count: int, dtype: type) -> np.ndarray:
    return np.full(count, value, dtype)


def repeated(value: float, count: int, dtype: type) -> np.ndarray:
    """`np.full`, for a caller that only reads it. Short ones are kept, which counts in a call with one frame."""
    return _repeated(value, count, dtype) if count <= 64 else np.full(count, value, dtype)


def as_frames(values: ArrayLike, name: str, length: int | None) -> np.ndarray:
    """Real numbers as (frames, length). A one-dimensional array is one frame."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the frames of {name} differ in length; give a (frames, items) array") from None
    if array.dtype.kind not in "buif":
        raise InputError(f"{name} has type {array.dtype}; give real numbers")
    if array.ndim not in (1, 2) or length not in (None, array.shape[-1]):
        items = "items" if length is None else length
        raise InputError(f"{name} has shape {array.shape}; give ({items},) or (frames, {items})")
    return array if array.ndim == 2 else array[None]


def as_numbers(values: ArrayLike, name: str) -> list[float]:
    """One number or several, as a list."""
    try:
        return [float(value) for value in np.ravel(values)]
    except (TypeError, ValueError):
        raise InputError(f"{name} is {str(values)[:50]}; give a number or a list of numbers") from None


def for_kernel(array: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous, aligned and writable, because Numba compiles a kernel again for each other kind."""
    if array.dtype == dtype and array.flags.carray:
        return array
    with np.errstate(over="ignore"):
        return np.array(array, dtype, order="C")


def as_bits(values: ArrayLike, name: str, length: int | None) -> np.ndarray:
    """A caller's array as (frames, length) uint8, checked to hold only 0 and 1."""
    frames = as_frames(values, name, length)
    if frames.size and (frames.max() > 1 if frames.dtype.kind in "bu" else ((frames != 0) & (frames != 1)).any()):
        raise InputError(f"{name} holds values other than 0 and 1; give one bit an item (see numpy.unpackbits)")
    return for_kernel(frames, np.uint8)


def as_floats(values: ArrayLike, name: str, length: int | None) -> np.ndarray:
    """A caller's array as (frames, length) float32."""
    return for_kernel(as_frames(values, name, length), np.float32)


def shaped_like(given: ArrayLike, result: np.ndarray) -> np.ndarray:
    """Drop the frame axis again if the caller gave a single frame without one."""
    return result[0] if np.ndim(given) == 1 else result


def elementwise(function: Callable[..., float]) -> Callable[..., Any]:
    """Let a function of numbers take arrays as well, and broadcast them."""

    @wraps(function)
    def on_numbers_or_arrays(*args: Any, **named: Any) -> Any:
        given = (*args, *named.values())
        if all(isinstance(value, int | float) for value in given):
            return function(*args, **named)
        try:
            arrays = np.broadcast_arrays(*given)
        except ValueError:
            raise InputError(f"the arrays given to {function.__name__} differ in shape; make them agree") from None
        if any(array.dtype.kind not in "iuf" for array in arrays):
            raise InputError(f"{function.__name__} takes real numbers, or arrays of them")
        cases = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        results = [function(*case[: len(args)], **dict(zip(named, case[len(args) :], strict=True))) for case in cases]
        return np.reshape(results, arrays[0].shape) if arrays[0].ndim else results[0]

    return on_numbers_or_arrays
