"""The C interface of SoapySDR 0.8. Its Python binding is not on PyPI."""

import ctypes
import ctypes.util
import os
import sys
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from mnstream.errors import InputError

TX, RX = 0, 1


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class Range(ctypes.Structure):
    """SoapySDRRange."""

    _fields_ = (("low", c_double), ("high", c_double), ("step", c_double))


class _ArgInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c_int),
        ("range", Range),
        ("count", c_size_t),
        ("options", c_void_p),
        ("option_names", c_void_p),
    )


_CHANNEL, _STREAM = (c_void_p, c_int, c_size_t), (c_void_p, c_void_p)
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # The result, then the arguments.
    "lastError": (c_char_p,),
    "enumerateStrArgs": (POINTER(_Kwargs), c_char_p, POINTER(c_size_t)),
    "makeStrArgs": (c_void_p, c_char_p),
    "unmake": (c_int, c_void_p),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "setGainMode": (c_int, *_CHANNEL, ctypes.c_bool),
    "hasGainMode": (ctypes.c_bool, *_CHANNEL),
    "getGainRange": (Range, *_CHANNEL),
    "getSampleRateRange": (POINTER(Range), *_CHANNEL, POINTER(c_size_t)),
    "getDriverKey": (c_char_p, c_void_p),
    "getFullDuplex": (ctypes.c_bool, *_CHANNEL),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, POINTER(c_size_t)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "hasFrequencyCorrection": (ctypes.c_bool, *_CHANNEL),
    "setFrequencyCorrection": (c_int, *_CHANNEL, c_double),
    "getSettingInfo": (POINTER(_ArgInfo), c_void_p, POINTER(c_size_t)),
    "writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, c_void_p, c_size_t, c_void_p),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "closeStream": (c_int, *_STREAM),
    "readStream": (c_int, *_STREAM, c_void_p, c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    "writeStream": (c_int, *_STREAM, c_void_p, c_size_t, POINTER(c_int), c_longlong, c_long),
    "readStreamStatus": (c_int, *_STREAM, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long),
}


@cache
def library() -> ctypes.CDLL:
    """Load it, or say how to install it."""
    prefixes = (os.environ.get("CONDA_PREFIX", sys.prefix), "/opt/homebrew")
    names = [str(path) for prefix in prefixes for path in sorted(Path(prefix, "lib").glob("libSoapySDR.*"))]
    for name in filter(None, [*names, "libSoapySDR.so.0.8", ctypes.util.find_library("SoapySDR")]):
        try:
            loaded = ctypes.CDLL(name)
        except OSError:
            continue
        loaded.SoapySDR_getABIVersion.restype = loaded.SoapySDR_errToStr.restype = c_char_p
        if loaded.SoapySDR_getABIVersion() >= b"0.8":
            for function, (result, *arguments) in _SIGNATURES.items():
                entry = getattr(loaded, f"SoapySDRDevice_{function}")
                entry.restype, entry.argtypes = result, arguments
            return loaded
    raise InputError(
        "SDRs need SoapySDR 0.8 and its driver for the radio: `sudo apt install soapysdr-tools soapysdr-module-all`,"
        " or `brew install soapysdr`"
    )


def call(function: str, *arguments: Any) -> Any:
    """Call SoapySDRDevice_FUNCTION."""
    return getattr(library(), f"SoapySDRDevice_{function}")(*arguments)


def last_error() -> str:
    """Why the latest call failed."""
    return str((call("lastError") or b"").decode(errors="replace").strip())


def listed(function: str, *arguments: Any) -> list[Any]:
    """The items of a call that returns an array. The few bytes are not freed, since the items point into them."""
    count = c_size_t()
    items = call(function, *arguments, byref(count))
    return list(items[: count.value]) if items else []


def attached() -> list[dict[str, object]]:
    """The radios that the installed drivers find."""
    count, devices = c_size_t(), []
    found = call("enumerateStrArgs", b"", byref(count))
    for entry in found[: count.value]:
        facts = {entry.keys[at].decode(): entry.values[at].decode(errors="replace") for at in range(entry.size)}
        arguments = ",".join(f"{key}={facts[key]}" for key in ("driver", "serial") if key in facts)
        devices.append({"address": f"soapy:{arguments}", "description": facts.get("label", "SDR")})
    library().SoapySDRKwargsList_clear(found, count)
    return list(map(dict, devices))
