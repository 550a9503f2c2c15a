"""Taking the wandering phase out of a frame."""

import numpy as np

from mnstream.dsp.levelling import is_uneven, levelled
from mnstream.dsp.phase import turn_by_pilots
from mnstream.dsp.psk_phase import remove_psk_phase
from mnstream.modem.format.air_format import Mode


def remove_phase(symbols: np.ndarray, mode: Mode) -> np.ndarray:
    """(frames, length) symbols at any gain, turned to phase 0 and scaled to unit power with their noise.

    A symbol's own noise has no part in the phase that it is turned by, so later estimates are unbiased. Shaped QAM is
    too much like noise for its data to tell the phase. It has a wandering gain taken out, and erased symbols set to 0.
    """
    if mode.bits_per_symbol <= 2:
        return remove_psk_phase(symbols, *mode.known, mode.bits_per_symbol, mode.working_esn0)
    turned = np.empty_like(symbols)
    for at, (frame, needs_levelling) in enumerate(zip(symbols, is_uneven(symbols), strict=True)):
        turned[at] = turn_by_pilots(levelled(frame) if needs_levelling else frame, *mode.known)
    return turned
