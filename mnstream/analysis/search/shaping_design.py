"""What a search for a code with shaped QAM fixes beforehand: each constellation's parity, and where it takes over."""

import math
from collections.abc import Sequence

import numpy as np

from mnstream.analysis.theory.bit_channels import equivocation_of, level_magnitudes
from mnstream.analysis.theory.pexit import variance_with_equivocation
from mnstream.codes.profile import Shaping
from mnstream.errors import InputError
from mnstream.modulation.qam import Qam, consecutive_places
from mnstream.shaping.compositions import composition_for, most_bits

# By the capacity of their bit channels, the constellations are at their best from these bits per symbol on,
FIRST_RATES = {4: 1.2, 6: 2.3, 8: 3.9}
# and with about this many parity bits in each real dimension.
_PARITY = 0.7


def constellation_for(bits_per_symbol: float) -> int:
    """The bits per symbol of the constellation that serves a rate."""
    return max((bits for bits, first in FIRST_RATES.items() if bits_per_symbol >= first), default=4)


def constellations_for(rates: Sequence[float]) -> list[int]:
    """All up to the one that the highest rate needs."""
    return [bits for bits in FIRST_RATES if rates and bits <= constellation_for(max(rates))]


def free_columns(bits: int, transmitted: int) -> int:
    """The input columns that a constellation uses."""
    return transmitted - round(_PARITY * transmitted / (bits // 2))


def check_shape(rates: Sequence[float], punctured: int, transmitted: int, length: int) -> None:
    """Refuse columns or rates that leave no shaping."""
    for bits in constellations_for(rates):
        if transmitted % 12 or length % 24 or punctured < free_columns(bits, transmitted):
            raise InputError(
                "with --bits, give --transmitted 24 --punctured 20 or the like, and a multiple of 24 as the length"
            )
    for rate in rates:
        _qam(rate, transmitted, length)


def _qam(rate: float, transmitted: int, length: int) -> Qam:
    bits = constellation_for(rate)
    dimensions, letters = 2 * length // bits, 1 << bits // 2 - 1
    uniform_bits = free_columns(bits, transmitted) * length // transmitted - (length - dimensions)
    matched_bits = round(rate * length / bits) - uniform_bits if math.isfinite(rate) else 0
    if not 0 < matched_bits <= most_bits(letters, dimensions):
        raise InputError(f"no shaping carries {rate:g} bits per symbol; give from {FIRST_RATES[4]} to 6.4")
    return Qam(consecutive_places(length, bits), composition_for(letters, dimensions, matched_bits))


def level_variances(rate: float, esn0_db: float, transmitted: int, length: int) -> np.ndarray:
    """For each of four levels, the LLR variance of the Gaussian channel that leaves a bit as uncertain."""
    levels = level_magnitudes(_qam(rate, transmitted, length), esn0_db)
    return np.resize([variance_with_equivocation(equivocation_of(*level)) for level in levels], 4)


def shapings_of(levels: np.ndarray, transmitted: int, length: int) -> tuple[Shaping, ...]:
    """The shapings that a ladder's levels stand for."""
    return tuple(
        Shaping(
            bits,
            free_columns(bits, transmitted),
            tuple(tuple(np.flatnonzero(row == level).tolist()) for level in range(1, bits // 2)),
            least_k=round(FIRST_RATES[bits] * length / bits),
        )
        for bits, row in zip(FIRST_RATES, levels, strict=False)
    )
