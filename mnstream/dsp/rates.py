"""A stream's sample rate, symbol rate and samples per symbol, from those that are known."""

from typing import NamedTuple

from mnstream.dsp.audio import AUDIO_CARRIER, AUDIO_SAMPLE_RATE, AUDIO_SYMBOL_RATE, LEAST_AUDIO_SAMPLE_RATE
from mnstream.dsp.pulses import ROLL_OFF, check_wide_sps
from mnstream.errors import InputError
from mnstream.support.units import hertz_text


class Rates(NamedTuple):
    """The sample rate is in Hz, and may be unknown."""

    sps: float
    sample_rate: float | None
    is_audio: bool = False

    @classmethod
    def of(cls, sample_rate: float | None, symbol_rate: float | None, sps: float, is_audio: bool = False) -> "Rates":
        """`sps` counts unless both rates are known. Audio has its own defaults."""
        if not all(rate is None or 0 < rate < 1e12 for rate in (sample_rate, symbol_rate)):
            raise InputError("the sample rate and the symbol rate must be positive")
        if is_audio:
            sample_rate, symbol_rate = sample_rate or AUDIO_SAMPLE_RATE, symbol_rate or AUDIO_SYMBOL_RATE
            if sample_rate < LEAST_AUDIO_SAMPLE_RATE:
                raise InputError(
                    f"audio needs at least {LEAST_AUDIO_SAMPLE_RATE:g} samples a second, not {sample_rate:g}"
                )
        if sample_rate and symbol_rate:
            sps = sample_rate / symbol_rate
        return cls(check_wide_sps(sps), sample_rate or (symbol_rate and symbol_rate * sps), is_audio)

    @property
    def symbol_rate(self) -> float | None:
        """In baud."""
        return self.sample_rate and self.sample_rate / self.sps

    def centre(self, offset: float | None) -> float | None:
        """In cycles per sample, from an offset in Hz. That of audio is the carrier, by default 1500 Hz."""
        offset = AUDIO_CARRIER if offset is None and self.is_audio else offset
        if not offset and not self.is_audio:
            return offset
        if offset is None or self.sample_rate is None:
            raise InputError("an offset in Hz needs a rate; give the sample rate or the symbol rate")
        half_width = (1 + ROLL_OFF) / 2 * self.sample_rate / self.sps
        if abs(offset) + half_width > self.sample_rate / 2 or (self.is_audio and offset < half_width):
            cure = "raise the offset, or lower the symbol rate" if self.is_audio else "raise the sample rate"
            raise InputError(
                f"a signal {hertz_text(2 * half_width)} wide at {hertz_text(offset)} does not fit"
                f" {hertz_text(self.sample_rate, 'S/s')}; {cure}"
            )
        return offset / self.sample_rate

    def tags(self) -> dict[str, float]:
        """As a stream carries them."""
        rate = {"sample_rate": self.sample_rate} if self.sample_rate else {}
        return {"sps": self.sps} | rate | ({"audio": True} if self.is_audio else {})
