"""Where the signal lies in a voice radio's audio."""

import math

VOICE_BAND = (300.0, 2700.0)
AUDIO_CARRIER = sum(VOICE_BAND) / 2
AUDIO_SAMPLE_RATE, LEAST_AUDIO_SAMPLE_RATE = 48_000.0, 6000.0
AUDIO_SYMBOL_RATE = AUDIO_SAMPLE_RATE / 27  # With the pulses' roll-off, this fills the band.


def esn0_from_snr(snr_db: float, symbol_rate: float = AUDIO_SYMBOL_RATE) -> float:
    """From the SNR in 3 kHz, as radio amateurs give it.

    >>> round(esn0_from_snr(0), 2)
    2.27
    """
    return snr_db + 10 * math.log10(3000 / symbol_rate)
