"""Sound cards, through the sounddevice package and PortAudio."""

import contextlib
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from mnstream.errors import InputError, RunError
from mnstream.interop.devices.interface import Receiver, Settings, Transmitter
from mnstream.runtime.block import Caller
from mnstream.support.pipes import TICK_S

_USUAL_RATE, _LATENCY_S = 48_000, 0.2


def _library() -> ModuleType:
    try:
        import sounddevice
    except ImportError:
        raise InputError("sound cards need the package sounddevice: `pip install sounddevice`") from None
    except OSError:
        raise InputError("sound cards need the library PortAudio: `sudo apt install libportaudio2`") from None
    module: ModuleType = sounddevice
    return module


def attached() -> list[dict[str, object]]:
    """The sound cards."""
    return [
        {
            "address": f"audio:{card['name']}",
            "receives": card["max_input_channels"] > 0,
            "sends": card["max_output_channels"] > 0,
            "description": f"sound card, {card['default_samplerate']:g} Hz",
        }
        for card in _library().query_devices()
    ]


def _open(name: str, settings: Settings, side: str) -> Any:
    """Some cards take only their own rate, or only two channels."""
    library = _library()
    settings.refuse(f"audio:{name}", "antenna", "bandwidth", "ppm", "driver")
    try:
        card = library.query_devices(int(name) if name.isdigit() else name or None, side)
    except (ValueError, library.PortAudioError) as error:
        cause = " ".join(str(error).split())[:200] if name else "there is no default one"
        raise InputError(f"audio:{name} is no sound card for {side}: {cause}; `mnstream devices` lists them") from None
    failure = None
    for rate in (settings.sample_rate or _USUAL_RATE, card["default_samplerate"]):
        for channels in (1, 2) if settings.channel is None else (2, 1)[: 2 - settings.channel]:
            try:
                kind = library.InputStream if side == "input" else library.OutputStream
                return kind(rate, device=card["index"], channels=channels, dtype="int16", latency=_LATENCY_S)
            except library.PortAudioError as error:
                failure = failure or error
    raise RunError(f"cannot open audio:{name}: {failure}; close the program that has it, or choose another")


@contextlib.contextmanager
def _in_use(name: str) -> Iterator[None]:
    try:
        yield
    except _library().PortAudioError as error:
        raise RunError(f"audio:{name} has failed or was unplugged: {error}") from None


class _Microphone(Receiver):
    def __init__(self, name: str, settings: Settings, caller: Caller) -> None:
        self._name, self._stream = name, _open(name, settings, "input")
        self._channel = settings.channel or 0
        self.sample_rate = float(self._stream.samplerate)

    def read(self) -> np.ndarray:
        with _in_use(self._name):
            if self._stream.stopped:
                self._stream.start()
            frames, overflowed = self._stream.read(round(TICK_S * self._stream.samplerate))
        self.overflows += overflowed
        return np.asarray(frames[:, self._channel] * np.float32(2**-15))

    def close(self) -> None:
        self._stream.close()


class _Loudspeaker(Transmitter):
    def __init__(self, name: str, settings: Settings, caller: Caller) -> None:
        self._name, self._caller, self._stream = name, caller, _open(name, settings, "output")
        self._channel = settings.channel
        self.sample_rate, self._scale = float(self._stream.samplerate), 2**15 * 10 ** ((settings.gain or 0) / 20)
        if (settings.gain or 0) > 0:
            caller.warn("a gain above 0 dB can clip the audio")

    def write(self, samples: np.ndarray) -> None:
        levels = np.rint(samples.real * self._scale).clip(-32767, 32767).astype(np.int16)
        frames, step = np.repeat(levels[:, None], self._stream.channels, 1), round(TICK_S * self._stream.samplerate)
        if self._channel is not None:
            frames[:, np.arange(frames.shape[1]) != self._channel] = 0
        with _in_use(self._name):
            for first in range(0, len(frames), step):
                self._caller.sleep(0)
                is_first = self._stream.stopped
                if is_first:
                    self._stream.start()
                self.underflows += self._stream.write(frames[first : first + step]) and not is_first

    def drain(self) -> None:
        if not self._stream.stopped:
            # With some sound servers, stopping drops what they still hold.
            self.write(np.zeros(round((self._stream.latency + TICK_S) * self._stream.samplerate), np.float32))
            with _in_use(self._name):
                self._stream.stop(ignore_errors=False)

    def close(self) -> None:
        self._stream.close()


open_receiver, open_transmitter = _Microphone, _Loudspeaker
