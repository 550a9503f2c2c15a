"""A code and a modulation together: from messages to symbols, and back."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.codec import Codec, CodecOutput
from mnstream.coding.rate_profile import RateScheme
from mnstream.coding.schemes import modulation_of, scheme_of
from mnstream.coding.shaped import ShapedScheme
from mnstream.errors import InputError, check_count, located, shown
from mnstream.modulation.bpsk import frame_variances
from mnstream.modulation.interface import NAMES, bits_of, label_of
from mnstream.support.arrays import shaped_like
from mnstream.support.files import PathLike

# Below this many bits per symbol, BPSK's longer messages gain more than QPSK's second dimension does.
_LEAST_QPSK_BITS = 0.25


def best_modulation(code: Code, bits_per_symbol: float) -> int:
    """The bits per symbol of the constellation that needs the least Es/N0 for this rate."""
    shapings = code.profile.shapings if code.profile else ()
    suited = [each.bits for each in shapings if round(bits_per_symbol * code.n / each.bits) >= each.least_k]
    return max(suited, default=1 if bits_per_symbol < _LEAST_QPSK_BITS else 2)


def setting_for_bits(scheme: RateScheme, bits_per_symbol: float, modulation: str | None = None) -> tuple[int, int]:
    """The scheme's setting for a number of message bits per symbol, and the bits per symbol of its modulation."""
    code = scheme.code
    if (
        isinstance(bits_per_symbol, bool)
        or not isinstance(bits_per_symbol, numbers.Real)
        or not 0 < bits_per_symbol < math.inf
    ):
        raise InputError(f"bits_per_symbol is {shown(bits_per_symbol)}; give a number above 0")
    bits = bits_of(modulation) if modulation else best_modulation(code, bits_per_symbol)
    if isinstance(scheme, ShapedScheme):
        least, most = scheme.lengths_at(bits)[0], scheme.lengths_at(bits)[-1]
    else:
        least, most = (
            scheme.k(scheme.settings[0]),
            scheme.k(code.h // 2 if scheme.tag == "weight" else scheme.settings[-1]),
        )
    k = round(min(bits_per_symbol, 10) * code.n / bits)
    if not least <= k <= most:
        cure = "" if isinstance(scheme, ShapedScheme) else "; name a modulation, or use mnq-12000"
        raise InputError(
            f"with {label_of(bits)}, {code.name} carries {least * bits / code.n:.3g} to {most * bits / code.n:.3g} bits"
            f" per symbol, and not {bits_per_symbol:g}{cure}"
        )
    return int(scheme.with_modulation(k if scheme.tag == "k" else scheme.for_k(k), bits)), bits


class SymbolCodec:
    """Encodes k-bit messages into complex symbols of mean energy 1, and decodes them.

    `bits_per_symbol` chooses k, the constellation and the composition of its amplitudes. A `modulation`, from
    "bpsk", "qpsk", "qam16", "qam64" and "qam256", fixes the constellation, and then `k` can stand in for the rate.
    The `mnq` codes shape their QAM. Other codes take it uniform, and an ordinary one needs only the modulation.
    The other options are those of `Codec`.

    >>> codec = SymbolCodec("mnq-1200", bits_per_symbol=3.4)
    >>> codec.modulation, codec.k, codec.symbols
    ('qam64', 680, 200)
    >>> bool(codec.decode(codec.encode(np.zeros(680, np.uint8)), esn0_db=13.0).ok)
    True
    """

    def __init__(
        self,
        code: Code | PathLike,
        bits_per_symbol: float | None = None,
        *,
        modulation: str | None = None,
        k: int | None = None,
        **options: Any,
    ) -> None:
        code = load_code(code, plain=options.pop("plain", False))
        scheme = scheme_of(code)
        if bits_per_symbol is not None and k is None:
            setting, bits = setting_for_bits(scheme, bits_per_symbol, modulation)
            self._codec = Codec(code, k=scheme.k(scheme.settings[0]), **options)._at(setting)
        elif bits_per_symbol is not None or modulation is None:
            raise InputError("give either bits_per_symbol, or a modulation and k")
        elif isinstance(scheme, ShapedScheme) and k is not None:
            bits = bits_of(modulation)
            with located(f"{code.name} with {label_of(bits)}"):
                check_count("k", k, scheme.lengths_at(bits)[0], scheme.lengths_at(bits)[-1])
            self._codec = Codec(code, k=scheme.settings[0], **options)._at(int(scheme.with_modulation(k, bits)))
        else:
            self._codec, bits = Codec(code, k=k, **options), bits_of(modulation)
        self.code = self._codec.code
        self._modulation = modulation_of(self._codec._scheme, self._codec._setting, bits)

    @property
    def k(self) -> int:
        """Message bits in a frame."""
        return self._codec.k

    @property
    def symbols(self) -> int:
        """Symbols in a frame."""
        return self._modulation.symbols

    @property
    def bits_per_symbol(self) -> float:
        """The true rate, in message bits per symbol."""
        return self._codec.true_rate * self._modulation.bits

    @property
    def modulation(self) -> str:
        """The constellation's name."""
        return NAMES[self._modulation.bits]

    def encode(self, message: ArrayLike) -> np.ndarray:
        """(frames, k) bits to (frames, symbols) complex64."""
        bits = self._codec.encode(message)
        return shaped_like(bits, self._modulation.modulate(np.atleast_2d(bits)).astype(np.complex64, copy=False))

    def decode(self, received: ArrayLike, esn0_db: ArrayLike, *, soft: bool = False) -> CodecOutput:
        """(frames, symbols) at unit gain and phase 0 to messages. Give one Es/N0, or one for each frame."""
        symbols = np.asarray(received)
        if symbols.dtype.kind not in "iufc" or symbols.ndim not in (1, 2) or symbols.shape[-1] != self.symbols:
            raise InputError(
                f"received is {symbols.dtype} of shape {symbols.shape}; give (frames, {self.symbols}) symbols"
            )
        frames = np.atleast_2d(symbols)
        llr = self._modulation.demodulate(frames, frame_variances(esn0_db, len(frames))[:, None])
        return self._codec.decode(shaped_like(symbols, llr), soft=soft)

    def __repr__(self) -> str:
        return f"SymbolCodec({self.code.name!r}, modulation={self.modulation!r}, k={self.k})"
