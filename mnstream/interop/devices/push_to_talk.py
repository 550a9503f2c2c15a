"""Keying a transmitter through Hamlib's rigctld."""

import contextlib
import subprocess
import sys
import time

from mnstream.errors import RunError
from mnstream.interop.devices import key_guard
from mnstream.runtime.sockets import host_and_port

_KEYS = {"default": "1", "mic": "2", "data": "3"}  # Hamlib's RIG_PTT_ON, _ON_MIC and _ON_DATA.


class PushToTalk:
    """Another process holds the key, so that it is released after `most_s`, and even if this one is killed."""

    def __init__(self, address: str, most_s: float, audio_input: str = "default") -> None:
        host, port = host_and_port(address, 4532)
        self._name, self._most_s = f"rigctld at {host}:{port}", most_s
        self._pressed_at: float | None = None
        command = [sys.executable, "-I", "-S", key_guard.__file__, host, str(port), str(most_s), _KEYS[audio_input]]
        pipe = subprocess.PIPE
        self._guard = subprocess.Popen(
            command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True
        )
        try:
            self.release()
        except RunError:
            self.close()
            raise

    def _order(self, line: bytes) -> None:
        assert self._guard.stdin and self._guard.stdout
        answer = b""
        with contextlib.suppress(OSError):
            self._guard.stdin.write(line)
            answer = self._guard.stdout.readline()
        if answer != b"\n":
            cause = answer.decode().strip() or "its guard process has ended"
            cure = "start rigctld on that port"
            if "RPRT" in cause:
                cure = "start rigctld with the radio's PTT type, such as -P RIG or -P RTS, or try another --ptt-input"
            raise RunError(f"cannot key the radio through {self._name}: {cause}; {cure}")

    def press(self) -> None:
        """Key the radio, unless it is keyed. Fails if that has lasted too long."""
        if self._pressed_at is None:
            self._pressed_at = time.monotonic()
            self._order(b"1\n")
        elif time.monotonic() - self._pressed_at > self._most_s:
            raise RunError(f"the key was released at its limit of {self._most_s:g} s; send less, or raise --max-key")

    def release(self) -> None:
        """Go back to receiving."""
        self._pressed_at = None
        self._order(b"0\n")

    def close(self) -> None:
        """Release the key, and end the guard."""
        with contextlib.suppress(subprocess.TimeoutExpired, OSError):
            self._guard.communicate(timeout=5)
