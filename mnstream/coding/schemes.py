"""Which way a code sets its rate, and which modulation a frame of it has."""

from functools import lru_cache

from mnstream.codes.code import Code
from mnstream.coding.rate_profile import ProfileScheme, RateScheme, WeightScheme
from mnstream.coding.shaped import ShapedScheme
from mnstream.modulation.bpsk import Bpsk
from mnstream.modulation.interface import Modulation
from mnstream.modulation.qam import Qam, check_fits, consecutive_places, interleaved_places


def scheme_of(code: Code) -> RateScheme:
    """The way in which this code sets its rate."""
    if code.profile and code.profile.shapings:
        return ShapedScheme(code)
    return ProfileScheme(code) if code.profile or code.is_plain else WeightScheme(code)


def modulation_of(scheme: RateScheme, setting: int, bits: int) -> Modulation:
    """Shaped QAM if the setting is that, and otherwise a uniform modulation with so many bits per symbol."""
    return scheme.shaped_qam(setting) or uniform_modulation(
        scheme.code.n, bits, scheme.code.provenance.get("standard") == "5G NR"
    )


@lru_cache(maxsize=32)
def uniform_modulation(n: int, bits: int, is_5g_nr: bool = False) -> Modulation:
    """For frames of n bits."""
    if bits == 1:
        return Bpsk(n)
    check_fits(n, bits)
    return Qam((interleaved_places if is_5g_nr else consecutive_places)(n, bits))
