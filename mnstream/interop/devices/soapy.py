"""SDRs, through the C interface of SoapySDR 0.8. Its Python binding is not on PyPI."""

import ctypes
import ctypes.util
import os
import sys
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.interop.devices.interface import AirClock, Receiver, Settings, Transmitter
from mnstream.runtime.block import Caller
from mnstream.runtime.clock import AwakeClock
from mnstream.support.pipes import TICK_S

_TX, _RX, _END_BURST = 0, 1, 2
_TIMEOUT, _CORRUPTION, _OVERFLOW, _UNDERFLOW = -1, -3, -4, -7
_TICK_US, _STALLED_S, _LONGEST_DRAIN_S, _PAD_S = int(TICK_S * 1e6), 5.0, 2.0, 0.05


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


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
def _library() -> ctypes.CDLL:
    prefixes = (os.environ.get("CONDA_PREFIX", sys.prefix), "/opt/homebrew")
    names = [str(path) for prefix in prefixes for path in sorted(Path(prefix, "lib").glob("libSoapySDR.*"))]
    for name in filter(None, [*names, "libSoapySDR.so.0.8", ctypes.util.find_library("SoapySDR")]):
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        library.SoapySDR_getABIVersion.restype = library.SoapySDR_errToStr.restype = c_char_p
        if library.SoapySDR_getABIVersion() >= b"0.8":
            for function, (result, *arguments) in _SIGNATURES.items():
                entry = getattr(library, f"SoapySDRDevice_{function}")
                entry.restype, entry.argtypes = result, arguments
            return library
    raise InputError(
        "SDRs need SoapySDR 0.8 and its driver for the radio: `sudo apt install soapysdr-tools soapysdr-module-all`,"
        " or `brew install soapysdr`"
    )


def _call(function: str, *arguments: Any) -> Any:
    return getattr(_library(), f"SoapySDRDevice_{function}")(*arguments)


def _last_error() -> str:
    return str((_call("lastError") or b"").decode(errors="replace").strip())


def attached() -> list[dict[str, object]]:
    """The radios that the installed drivers find."""
    count, devices = c_size_t(), []
    found = _call("enumerateStrArgs", b"", byref(count))
    for entry in found[: count.value]:
        facts = {entry.keys[at].decode(): entry.values[at].decode(errors="replace") for at in range(entry.size)}
        arguments = ",".join(f"{key}={facts[key]}" for key in ("driver", "serial") if key in facts)
        devices.append({"address": f"soapy:{arguments}", "description": facts.get("label", "SDR")})
    _library().SoapySDRKwargsList_clear(found, count)
    return list(map(dict, devices))


class _Stream:
    """One channel of a device, in one direction."""

    def __init__(self, arguments: str, settings: Settings, caller: Caller, direction: int) -> None:
        self._name, self._caller, self._stream, self._is_active = f"soapy:{arguments}", caller, None, False
        self._stall, self._flags, self._time = AwakeClock(), c_int(), c_longlong()
        self._device = _call("makeStrArgs", arguments.encode())
        if not self._device:
            raise InputError(f"cannot open {self._name}: {_last_error()}; `mnstream devices` lists what is attached")
        try:
            self._set_up(settings, direction)
        except BaseException:
            self.close()
            raise

    def _set_up(self, settings: Settings, direction: int) -> None:
        channel = (self._device, direction, 0)
        asked = settings.sample_rate or 0.0
        if _call("setSampleRate", *channel, asked):
            raise InputError(f"{self._name} refuses {asked:,.0f} samples a second: {_last_error()}; give --sample-rate")
        self.sample_rate: float | None = _call("getSampleRate", *channel) or asked
        if settings.frequency:
            if _call("setFrequency", *channel, settings.frequency, None):
                raise InputError(f"{self._name} cannot tune to {settings.frequency:,.0f} Hz: {_last_error()}")
            tuned = _call("getFrequency", *channel)
            if tuned and abs(tuned - settings.frequency) > max(1e-5 * tuned, 1000):
                raise InputError(f"{self._name} tuned to {tuned:,.0f} Hz instead; give a --frequency in its range")
        else:
            self._caller.inform(f"{self._name} stays on its driver's frequency; --frequency tunes it")
        if direction == _RX:
            _call("setGainMode", *channel, settings.gain is None)
        if settings.gain is not None and _call("setGain", *channel, settings.gain):
            raise InputError(f"{self._name} refuses a gain of {settings.gain:g} dB: {_last_error()}")
        self._stream = _call("setupStream", self._device, direction, b"CF32", None, 0, None)
        if not self._stream:
            raise InputError(f"{self._name} cannot {'receive' if direction == _RX else 'send'}: {_last_error()}")
        self._mtu = max(int(_call("getStreamMTU", self._device, self._stream)), 1)

    def _activate(self) -> None:
        if not self._is_active:
            self._checked(_call("activateStream", self._device, self._stream, 0, 0, 0))
            self._is_active = True
            self._stall.reset()

    def _deactivate(self) -> None:
        if self._is_active:
            self._is_active = False
            _call("deactivateStream", self._device, self._stream, 0, 0)

    def _checked(self, result: int) -> int:
        """The samples that a call has moved. Most drivers answer only with time-outs once their radio is unplugged."""
        if result > 0:
            self._stall.reset()
        elif result not in (0, _TIMEOUT, _CORRUPTION, _OVERFLOW, _UNDERFLOW):
            cause = _last_error() or _library().SoapySDR_errToStr(result).decode()
            raise RunError(f"{self._name} has failed or was unplugged: {cause}")
        elif self._is_active and self._stall.read() > _STALLED_S:
            raise RunError(f"{self._name} has moved no sample for {_STALLED_S:g} s; it has failed or was unplugged")
        return max(result, 0)

    def close(self) -> None:
        if self._stream:
            self._deactivate()
            _call("closeStream", self._device, self._stream)
        _call("unmake", self._device)


class _SoapyReceiver(_Stream, Receiver):
    def __init__(self, arguments: str, settings: Settings, caller: Caller) -> None:
        super().__init__(arguments, settings, caller, _RX)

    def read(self) -> np.ndarray | None:
        self._activate()
        samples = np.empty(max(self._mtu, 1 << 14), np.complex64)
        buffers, self._flags.value = c_void_p(samples.ctypes.data), 0
        result = _call(
            "readStream", self._device, self._stream, byref(buffers), len(samples), self._flags, self._time, _TICK_US
        )
        self.overflows += result in (_OVERFLOW, _CORRUPTION)
        return samples[:result].copy() if self._checked(result) else None


class _SoapyTransmitter(_Stream, Transmitter):
    def __init__(self, arguments: str, settings: Settings, caller: Caller) -> None:
        settings.required_frequency(f"soapy:{arguments}")
        super().__init__(arguments, settings, caller, _TX)
        self._clock = AirClock(caller)

    def write(self, samples: np.ndarray, last_flags: int = 0) -> None:
        self._activate()
        rest = np.ascontiguousarray(samples, np.complex64)
        self._clock.add(len(rest) / (self.sample_rate or np.inf))
        while len(rest):
            self._caller.sleep(0)
            count, buffers = min(len(rest), self._mtu), c_void_p(rest.ctypes.data)
            self._flags.value = last_flags if count == len(rest) else 0
            result = _call("writeStream", self._device, self._stream, byref(buffers), count, self._flags, 0, _TICK_US)
            self.underflows += result == _UNDERFLOW
            rest = rest[self._checked(result) :]
        if not last_flags:
            status = _call("readStreamStatus", self._device, self._stream, c_size_t(), self._flags, self._time, 0)
            self.underflows += status == _UNDERFLOW

    def drain(self) -> None:
        if self._is_active:
            # Some drivers send only whole buffers, so silence pushes the last one out.
            pad = max(self._mtu, round(_PAD_S * (self.sample_rate or 0)))
            self.write(np.zeros(pad, np.complex64), _END_BURST)
            self._clock.wait(-_PAD_S, _LONGEST_DRAIN_S)
            self._deactivate()


open_receiver, open_transmitter = _SoapyReceiver, _SoapyTransmitter
