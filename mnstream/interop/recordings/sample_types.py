"""How samples are laid out in a file, and reading them piece by piece."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, Any, Protocol

import numpy as np

from mnstream.errors import InputError

log = logging.getLogger("mnstream")
PIECE_SAMPLES = 1 << 19
_NOTATION = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
# What other programs call the types, as SigMF's notation.
_OTHER_NAMES = {
    **dict.fromkeys(("float32", "float", "f32"), "rf32"),
    **dict.fromkeys(("s16", "s16le", "int16"), "ri16"),
    **dict.fromkeys(("complex64", "complex", "fc32", "c64", "cfile"), "cf32"),
    **dict.fromkeys(("complex128", "fc64"), "cf64"),
    **dict.fromkeys(("uc8", "complex16u"), "cu8"),
    **dict.fromkeys(("cs8", "sc8", "complex16s"), "ci8"),
    **dict.fromkeys(("cs16", "sc16", "complex32s"), "ci16"),
    **dict.fromkeys(("cs32", "sc32"), "ci32"),
}


class Encoding(Protocol):
    """What reading needs to know of a type of samples. See `SampleType`."""

    @property
    def is_complex(self) -> bool:
        """Whether a sample is a pair."""

    @property
    def notation(self) -> str:
        """Its name."""

    @property
    def size(self) -> int:
        """Bytes in a sample."""

    def decode(self, content: bytes) -> np.ndarray:
        """Whole samples as float32 or complex64."""


@dataclass(frozen=True)
class SampleType:
    """A real number, or a pair of I and Q. Integers stand for −1 to 1."""

    part: np.dtype[Any]
    is_complex: bool

    @classmethod
    def named(cls, name: object) -> "SampleType | None":
        """The type with a name such as cu8, cs16, complex64 or cf32_le, if there is one."""
        word = str(name).strip().lower()
        found = _NOTATION.fullmatch(_OTHER_NAMES.get(word, word))
        if not found:
            return None
        order = ">" if found[3] == "_be" else "<"
        return cls(np.dtype(f"{order}{found[2][0]}{int(found[2][1:]) // 8}"), found[1] == "c")

    @classmethod
    def of(cls, name: object) -> "SampleType":
        """As `named`, and an unknown name is refused."""
        if kind := cls.named(name):
            return kind
        raise InputError(
            f'"{str(name)[:30]}" is no sample type; give cf32, cu8, cs8, cs16, float32, or a SigMF datatype such as'
            " ci16_be"
        )

    @property
    def notation(self) -> str:
        """Its name in SigMF."""
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"{'c' if self.is_complex else 'r'}{self.part.kind}{8 * self.part.itemsize}{order}"

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return self.part.itemsize * (2 if self.is_complex else 1)

    def _scale_and_centre(self) -> tuple[float, float]:
        scale = 2.0 ** (8 * self.part.itemsize - 1)
        return scale, scale - 0.5 if self.part.kind == "u" else 0.0

    def decode(self, content: bytes) -> np.ndarray:
        """Whole samples as float32 or complex64."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.frombuffer(content, self.part).astype(np.float32, copy=False)
        if self.part.kind != "f":
            scale, centre = self._scale_and_centre()
            parts = (parts - np.float32(centre)) / np.float32(scale)
        return parts.view(np.complex64) if self.is_complex else parts

    def encode(self, samples: np.ndarray) -> tuple[bytes, int]:
        """The bytes, and how many values were clipped."""
        parts = np.ascontiguousarray(samples, np.complex64 if self.is_complex else np.float32).view(np.float32)
        if self.part.kind == "f":
            return parts.astype(self.part, copy=False).tobytes(), 0
        (scale, centre), limits = self._scale_and_centre(), np.iinfo(self.part)
        levels = np.rint(np.nan_to_num(parts).astype(float) * scale + centre)
        clipped = np.count_nonzero((levels < limits.min) | (levels > limits.max))
        return levels.clip(limits.min, limits.max).astype(self.part).tobytes(), int(clipped)


def whole_samples(name: object, size: int, kind: Encoding) -> int:
    """The bytes that hold whole samples. A recorder that is stopped can leave part of one."""
    if rest := size % kind.size:
        log.warning(
            "%s ends %d bytes into a sample, which are dropped; it was cut short, or its type is not %s",
            name,
            rest,
            kind.notation,
        )
    return size - rest


@dataclass(frozen=True)
class Recording:
    """Samples that have been checked and can be played, in flat memory."""

    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    kind: Encoding
    spans: list[tuple[int, int]]  # Of bytes: start and count.
    sample_rate: float | None = None

    def __iter__(self) -> Iterator[np.ndarray]:
        """Short spans are joined, so that pieces have about one size."""
        most = PIECE_SAMPLES * self.kind.size
        held = bytearray()
        with self.opener() as file:
            for start, left in self.spans:
                if start:
                    file.seek(start)
                while left:
                    wanted = min(left, most - len(held))
                    if len(piece := file.read(wanted)) < wanted:
                        raise InputError("the recording shrank while it was being read; play it again")
                    left -= wanted
                    if len(held) + wanted < most:
                        held += piece
                    else:
                        yield self.kind.decode(bytes(held) + piece)
                        held.clear()
        if held:
            yield self.kind.decode(bytes(held))
