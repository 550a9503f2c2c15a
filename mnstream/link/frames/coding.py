"""Messages to whole frames of symbols, and a stream of soft symbols back to messages."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.catalog import DEFAULT_CODE
from mnstream.codes.code import Code
from mnstream.coding.coder import Coder
from mnstream.errors import InputError
from mnstream.link.frames.framing import CodeFrames
from mnstream.link.frames.synchronizer import AS_THEY_COME, QPSK_READINGS, Synchronizer
from mnstream.link.frames.tracking import Frame
from mnstream.modulation.bpsk import demodulate, modulate
from mnstream.support.files import PathLike

_PIECE = 1 << 18


class FrameSender:
    """The packet encoder's lower half."""

    def __init__(self, code: Code | PathLike) -> None:
        self._coder = Coder(code)
        self._frames = CodeFrames(self._coder.scheme, "the packet encoder")
        self.code, self.frame_symbols = self._coder.code, self._frames.format.length
        self.code.check_encodable()

    def frames(self, messages: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """(frames, frame_symbols) symbols."""
        return self._frames.frame(modulate(self._coder.encode(messages, settings)), settings)


class Messages(NamedTuple):
    """Decoded frames. All but `bits` are named as their tags."""

    bits: np.ndarray
    length: np.ndarray
    ok: np.ndarray
    follows: np.ndarray
    esn0_db: np.ndarray  # For a code bit, which on QPSK is 3 dB less than for a symbol.
    bare: bool


class FrameReceiver:
    """The packet decoder's lower half."""

    def __init__(self, code: Code | PathLike = DEFAULT_CODE, **decoding: Any) -> None:
        self._coder, self._decoding = Coder(code, **decoding), decoding
        self._frames = CodeFrames(self._coder.scheme, "the packet decoder")
        self.code, self.frame_symbols = self._coder.code, self._frames.format.length
        self.esn0_db: float | None = None
        self.rate: float | None = None  # Of the last good frame.
        self.frames = self.failed_frames = 0
        self._begin()

    def _begin(self) -> None:
        readings = {1: AS_THEY_COME, 2: QPSK_READINGS}
        self._syncs = {bits: Synchronizer(self._frames.format, self._frames.rates, readings[bits]) for bits in (1, 2)}
        self._bits_per_symbol = 0  # Of the last good frame.
        self._next_position = 0

    @cached_property
    def _bare_coder(self) -> Coder:
        """For versions 1 and 2 of the link format."""
        return Coder(self.code, **self._decoding | {"bare": True})

    @property
    def sync(self) -> Synchronizer:
        """That of the modulation that has last decoded."""
        return self._syncs[self._bits_per_symbol or 1]

    def messages(self, symbols: ArrayLike) -> Iterator[Messages]:
        """Those that these symbols complete."""
        soft = np.asarray(symbols)
        if soft.dtype.kind not in "ifc":
            raise InputError(f"the symbols are {soft.dtype}; give real or complex numbers round 0, such as 1 − 2·bits")
        is_complex = soft.dtype.kind == "c"
        soft = soft.astype(np.complex64 if is_complex else np.float32).ravel()
        for first in range(0, len(soft), _PIECE):
            piece = soft[first : first + _PIECE]
            # The other modulation is sought too, until this one has decoded and while it is out of lock.
            is_settled = self._bits_per_symbol and self.sync.locked
            for bits in [self._bits_per_symbol] if is_settled else (1, 2)[: 1 + is_complex]:
                yield from self._decode(self._syncs[bits].push(piece if bits == 1 else piece.view(np.float32)), bits)

    def last_messages(self) -> Iterator[Messages]:
        """Those that are left at the end of a stream."""
        for bits, sync in self._syncs.items():
            yield from self._decode(sync.flush(), bits)

    def _decode(self, frames: list[Frame], bits_per_symbol: int) -> Iterator[Messages]:
        for is_bare, run in groupby(frames, lambda frame: frame.weight >= self.code.h):
            samples, headers, esn0_db, _, positions = map(np.array, zip(*run, strict=True))
            settings, _ = self._frames.settings_of(headers)
            coder = self._bare_coder if is_bare else self._coder
            out = coder.messages_of(coder.word_decoder("this").decode(demodulate(samples, esn0_db), settings))
            if not out.ok.any() and self._bits_per_symbol not in (0, bits_per_symbol):
                continue
            self.esn0_db = float(esn0_db[-1] + 10 * np.log10(bits_per_symbol))
            self.frames += len(settings)
            self.failed_frames += int((~out.ok).sum())
            if out.ok.any():
                self._bits_per_symbol = bits_per_symbol
                self.rate = coder.scheme.nominal_rate(int(settings[out.ok][-1]))
            ends = positions + self.frame_symbols
            follows = np.abs(positions - np.append(self._next_position, ends[:-1])) < self.frame_symbols / 2
            self._next_position = ends[-1]
            yield Messages(out.bits, coder.scheme.lengths(settings), out.ok, follows, esn0_db, is_bare)
