"""The Es/N0 that a mode needs at the receiver."""

import numpy as np

from mnstream.codes.code import Code
from mnstream.coding.required_snr import required_by_k
from mnstream.phy.air_format import Mode


def receiver_loss_db(mode: Mode) -> float:
    """How much more Es/N0 a mode needs than its code does with ideal BPSK. `make bench ONLY=modem_loss` measures it."""
    if mode.bits_per_symbol == 2:
        return 3.01 + float(np.interp(mode.strength, [300, 700, 1250], [0.5, 0.35, 0.3]))
    return float(np.interp(mode.strength, [60, 120, 200, 400], [0.4, 0.27, 0.24, 0.13]))


def needed_esn0_db(code: Code, mode: Mode) -> float:
    """For FER 0.01, from the code's curves, or roughly where it has none."""
    if needs := required_by_k(code, 0.01):
        return float(np.interp(mode.k, list(needs), list(needs.values()))) + receiver_loss_db(mode)
    return float(10 * np.log10(mode.working_esn0)) + 1
