"""Opening any device from its address."""

import importlib
import re
from types import ModuleType

from mnstream.errors import InputError, RunError
from mnstream.interop.devices.interface import Receiver, Settings, Transmitter
from mnstream.runtime.block import Caller

SDR_SAMPLE_RATES = {"rtl_tcp": 2.4e6, "soapy": 2e6}
_SCHEME = re.compile(r"\s*(?:(udp|rtl_tcp)://|(soapy|audio):)(.*)", re.IGNORECASE | re.DOTALL)


def scheme_of(address: object) -> str | None:
    """The kind of device, or None for a file, a pipe or a ZeroMQ endpoint."""
    found = _SCHEME.fullmatch(str(address))
    return (found[1] or found[2]).lower() if found else None


def default_sample_rate(address: object, symbol_rate: float | None) -> float | None:
    """What an SDR is asked for. Anything else has no default."""
    usual = SDR_SAMPLE_RATES.get(scheme_of(address) or "")
    if usual is None or not symbol_rate:
        return usual
    return usual if scheme_of(address) == "rtl_tcp" else max(usual, 4 * symbol_rate)


def _module_and_rest(address: str) -> tuple[ModuleType, str]:
    found = _SCHEME.fullmatch(address)
    if found is None:
        raise InputError(f'"{address}" is no device; write udp://, rtl_tcp://, soapy: or audio:')
    return importlib.import_module(f"{__package__}.{scheme_of(address)}"), found[3].strip()


def open_receiver(address: str, settings: Settings, caller: Caller) -> Receiver:
    """A device, set up and streaming."""
    module, rest = _module_and_rest(address)
    receiver: Receiver = module.open_receiver(rest, settings, caller)
    return receiver


def open_transmitter(address: str, settings: Settings, caller: Caller) -> Transmitter:
    """A device, set up and silent."""
    module, rest = _module_and_rest(address)
    if not hasattr(module, "open_transmitter"):
        raise InputError(f"{address} only receives; send to soapy:, audio:, udp://, a ZeroMQ endpoint or a file")
    transmitter: Transmitter = module.open_transmitter(rest, settings, caller)
    return transmitter


def attached_devices() -> tuple[list[dict[str, object]], list[str]]:
    """Each SDR and sound card with its address, and what could not be asked."""
    devices, notes = [], []
    for scheme in ("soapy", "audio"):
        try:
            devices += _module_and_rest(f"{scheme}:")[0].attached()
        except (InputError, RunError) as error:
            notes.append(str(error))
    return devices, notes
