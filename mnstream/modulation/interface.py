"""What the simulator and the modem need of a modulation."""

from typing import Protocol

import numpy as np

from mnstream.errors import check_choice

MODULATIONS = {"bpsk": 1, "qpsk": 2, "qam16": 4, "qam64": 6, "qam256": 8}  # Bits per symbol.
NAMES = {bits: name for name, bits in MODULATIONS.items()}


class Modulation(Protocol):
    """Maps frames of one length to symbols of mean energy 1."""

    bits: int  # Per symbol.
    symbols: int  # Per frame.

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """(frames, n) bits to (frames, symbols): float32 for BPSK, and otherwise complex64."""

    def demodulate(self, received: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(frames, n) LLRs. The noise's variance in each real dimension is (frames, 1) or (frames, symbols)."""


def bits_of(name: str) -> int:
    """The bits per symbol of a modulation, which may also be written as in "64-QAM"."""
    plain = str(name).lower().replace("-", "").replace(" ", "")
    plain = f"qam{plain[:-3]}" if plain.endswith("qam") else plain
    check_choice("modulation", plain, MODULATIONS)
    return MODULATIONS[plain]


def label_of(bits: int) -> str:
    """A modulation's name in prose.

    >>> label_of(2), label_of(6)
    ('QPSK', '64-QAM')
    """
    return NAMES[bits].upper() if bits <= 2 else f"{1 << bits}-QAM"
