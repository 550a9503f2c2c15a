"""Where the signal lies in a voice radio's audio."""

import math
from typing import NamedTuple

from mnstream.errors import InputError

VOICE_BAND = (300.0, 2700.0)
AUDIO_CARRIER = sum(VOICE_BAND) / 2
AUDIO_SAMPLE_RATE, LEAST_AUDIO_SAMPLE_RATE = 48_000.0, 6000.0
AUDIO_SYMBOL_RATE = AUDIO_SAMPLE_RATE / 27  # With the pulses' roll-off, this fills the band.
AUDIO_LEAD_IN_S = 0.35


def esn0_from_snr(snr_db: float, symbol_rate: float = AUDIO_SYMBOL_RATE) -> float:
    """From the SNR in 3 kHz, as radio amateurs give it.

    >>> round(esn0_from_snr(0), 2)
    2.27
    """
    return snr_db + 10 * math.log10(3000 / symbol_rate)


class SnrUnit(NamedTuple):
    """How a user states a signal's strength: as Es/N0, or for audio as the SNR in 3 kHz."""

    name: str = "Es/N0"
    offset_db: float = 0.0  # What to add to an Es/N0.

    @classmethod
    def of(cls, is_audio: bool, symbol_rate: float | None) -> "SnrUnit":
        """The unit of a stream."""
        return cls("SNR", -esn0_from_snr(0, symbol_rate or AUDIO_SYMBOL_RATE)) if is_audio else cls()

    def text(self, esn0_db: float) -> str:
        """An Es/N0 in this unit, without the name."""
        return f"{esn0_db + self.offset_db:z.1f} dB"


def lead_in_symbols(lead_in_s: float | None, symbol_rate: float | None, is_audio: bool) -> int:
    """The length of a burst's lead-in. Audio has one by default, since a squelch, VOX or relay cuts the start off."""
    if lead_in_s is None:
        lead_in_s = AUDIO_LEAD_IN_S if is_audio else 0.0
    symbol_rate = symbol_rate or (AUDIO_SYMBOL_RATE if is_audio else None)
    if not 0 <= lead_in_s <= 10 or not 0 <= lead_in_s * (symbol_rate or 0) <= 1e7:
        raise InputError(f"the lead-in is {lead_in_s:g} s; give from 0 to 10 s, and at most 10 million symbols")
    if lead_in_s and not symbol_rate:
        raise InputError("a lead-in is in seconds, and so needs the symbol rate; give that too")
    return round(lead_in_s * (symbol_rate or 0))
