"""Streaming to and from SDRs through SoapySDR, under the habits of its drivers."""

import contextlib
import threading
import time
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from typing import ClassVar

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.interop.devices.interface import AirClock, Receiver, Settings, Transmitter
from mnstream.interop.devices.soapy_library import RX, TX, attached, call, last_error, library
from mnstream.interop.devices.soapy_setup import Setup
from mnstream.runtime.block import Caller
from mnstream.runtime.clock import AwakeClock
from mnstream.support.pipes import TICK_S

__all__ = ["attached", "open_receiver", "open_transmitter"]

_END_BURST = 2
_TIMEOUT, _CORRUPTION, _OVERFLOW, _TIME_ERROR, _UNDERFLOW = -1, -3, -4, -6, -7
_GAPS = (_CORRUPTION, _OVERFLOW, _TIME_ERROR, _UNDERFLOW)  # A LimeSDR calls a late packet a time error.
_PLUTO_ERROR, _PLUTO_ERRORS_IN_A_ROW = 3, 8  # Its sign is wrong, so it reads as three samples sent.
_TICK_US = int(TICK_S * 1e6)
_STALLED_S, _LONGEST_DRAIN_S, _PAD_S = 5.0, 2.0, 0.05
_PAD_BUFFERS = 5  # SoapyHackRF queues four, ignores END_BURST, and drops its queue when the stream stops.


class _Handle:
    """An open device. A radio cannot be opened twice, so a transmitter and a receiver with one address share this."""

    _open: ClassVar[dict[str, "_Handle"]] = {}
    _opening = threading.Lock()

    def __init__(self, arguments: str) -> None:
        self.device = call("makeStrArgs", arguments.encode())
        if not self.device:
            raise InputError(
                f"cannot open soapy:{arguments}: {last_error()}; `mnstream devices` lists what is attached"
            )
        self.is_half_duplex = not call("getFullDuplex", self.device, TX, 0)
        self.lock = threading.RLock()  # Held while setting up, and by a half-duplex receiver while it reads.
        self.is_sending = False
        self.receiver: _SoapyReceiver | None = None
        self._users = 0

    @classmethod
    def of(cls, arguments: str) -> "_Handle":
        with cls._opening:
            handle = cls._open[arguments] = cls._open.get(arguments) or cls(arguments)
            handle._users += 1
            return handle

    def release(self, arguments: str) -> None:
        with self._opening:
            self._users -= 1
            if not self._users:
                del self._open[arguments]
                call("unmake", self.device)


class _Stream:
    """One channel of a device, in one direction."""

    def __init__(self, arguments: str, settings: Settings, caller: Caller, direction: int) -> None:
        self._arguments = arguments
        self._name = f"soapy:{arguments}"
        self._caller = caller
        self._stream = None
        self._is_active = False
        self._stall = AwakeClock()
        self._flags = c_int()
        self._time = c_longlong()
        self._handle = _Handle.of(arguments)
        self._device = self._handle.device
        try:
            with self._handle.lock:
                self._set_up(settings, direction)
        except BaseException:
            self.close()
            raise

    def _set_up(self, settings: Settings, direction: int) -> None:
        self.sample_rate: float | None = Setup(self._device, direction, self._arguments, settings, self._caller).apply()
        self._stream = call(
            "setupStream", self._device, direction, b"CF32", byref(c_size_t(settings.channel or 0)), 1, None
        )
        if not self._stream:
            raise InputError(f"{self._name} cannot {'receive' if direction == RX else 'send'}: {last_error()}")
        self._mtu = max(int(call("getStreamMTU", self._device, self._stream)), 1)

    def activate(self) -> None:
        if not self._is_active:
            self._checked(call("activateStream", self._device, self._stream, 0, 0, 0))
            self._is_active = True
            self._stall.reset()

    def deactivate(self) -> None:
        if self._is_active:
            self._is_active = False
            call("deactivateStream", self._device, self._stream, 0, 0)

    def _checked(self, result: int) -> int:
        """The samples that a call has moved. Most drivers answer only with time-outs once their radio is unplugged."""
        if result > 0:
            self._stall.reset()
        elif result not in (0, _TIMEOUT, *_GAPS):
            cause = last_error() or library().SoapySDR_errToStr(result).decode()
            raise RunError(f"{self._name} has failed or was unplugged: {cause}")
        elif self._is_active and self._stall.read() > _STALLED_S:
            raise RunError(f"{self._name} has moved no sample for {_STALLED_S:g} s; it has failed or was unplugged")
        return max(result, 0)

    def close(self) -> None:
        if self._stream:
            with self._handle.lock:
                self.deactivate()
                call("closeStream", self._device, self._stream)
        self._handle.release(self._arguments)


class _SoapyReceiver(_Stream, Receiver):
    has_own_clock = True

    def __init__(self, arguments: str, settings: Settings, caller: Caller) -> None:
        super().__init__(arguments, settings, caller, RX)
        self._handle.receiver = self

    def read(self) -> np.ndarray | None:
        with self._handle.lock if self._handle.is_half_duplex else contextlib.nullcontext():
            self.is_paused = self._handle.is_half_duplex and self._handle.is_sending
            if not self.is_paused:
                return self._read()
        time.sleep(TICK_S / 5)
        return None

    def _read(self) -> np.ndarray | None:
        self.activate()
        samples = np.empty(max(self._mtu, 1 << 14), np.complex64)
        buffers = c_void_p(samples.ctypes.data)
        self._flags.value = 0
        result = call(
            "readStream", self._device, self._stream, byref(buffers), len(samples), self._flags, self._time, _TICK_US
        )
        self.overflows += result in _GAPS
        return samples[:result].copy() if self._checked(result) else None


class _SoapyTransmitter(_Stream, Transmitter):
    def __init__(self, arguments: str, settings: Settings, caller: Caller) -> None:
        settings.required_frequency(f"soapy:{arguments}")
        super().__init__(arguments, settings, caller, TX)
        self._clock = AirClock(caller)
        self._suspect_writes = 0

    def _begin_burst(self) -> None:
        self._handle.is_sending = True
        with self._handle.lock:
            if self._handle.is_half_duplex and self._handle.receiver:
                self._handle.receiver.deactivate()
            self.activate()

    def write(self, samples: np.ndarray, last_flags: int = 0) -> None:
        is_first = not self._is_active
        if is_first:
            self._begin_burst()
        has_gap = self._clock.has_run_dry()  # A Pluto reports none.
        rest = np.ascontiguousarray(samples, np.complex64)
        self._clock.add(len(rest) / (self.sample_rate or np.inf))
        while len(rest):
            self._caller.sleep(0)
            count = min(len(rest), self._mtu)
            self._flags.value = last_flags if count == len(rest) else 0
            buffers = c_void_p(rest.ctypes.data)
            result = call("writeStream", self._device, self._stream, byref(buffers), count, self._flags, 0, _TICK_US)
            self._suspect_writes = self._suspect_writes + 1 if result == _PLUTO_ERROR < count else 0
            if self._suspect_writes == _PLUTO_ERRORS_IN_A_ROW:
                raise RunError(f"{self._name} takes no more samples; it has failed or was unplugged")
            has_gap |= result in _GAPS
            rest = rest[self._checked(result) :]
        status = call("readStreamStatus", self._device, self._stream, c_size_t(), self._flags, self._time, 0)
        # Before a burst and after it the air is empty anyway, which a HackRF reports as an underflow.
        self.underflows += (has_gap or status in _GAPS) and not is_first and not last_flags

    def drain(self) -> None:
        if self._is_active:
            rate = self.sample_rate or np.inf
            pad = max(_PAD_BUFFERS * self._mtu, round(_PAD_S * (self.sample_rate or 0)))
            self.write(np.zeros(pad, np.complex64), _END_BURST)
            self._clock.wait(-_PAD_S, _LONGEST_DRAIN_S + pad / rate)
            self.deactivate()
            self._handle.is_sending = False


open_receiver, open_transmitter = _SoapyReceiver, _SoapyTransmitter
