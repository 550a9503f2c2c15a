"""Reading a device on a thread of its own, so that a receiver that is busy for a moment loses nothing."""

import threading
import time
from collections import deque

import numpy as np

from mnstream.interop.devices.interface import Receiver
from mnstream.interop.devices.pace import Pace
from mnstream.support.pipes import TICK_S

_MOST_WAITING_SAMPLES, _SAMPLES_PER_READ = 1 << 23, 1 << 18


class BufferedReceiver:
    """When its buffer is full it stops reading, and the device counts the overflow.

    The device starts to stream at the first `read`, when every block has compiled its kernels.
    """

    def __init__(self, device: Receiver) -> None:
        self.device, self._waiting, self._count = device, deque[np.ndarray](), 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._fill, daemon=True)
        self.pace = Pace(device.sample_rate) if device.sample_rate and device.has_own_clock else None

    def _fill(self) -> None:
        try:
            while not self._closing.is_set():
                if self._count > _MOST_WAITING_SAMPLES:
                    self._closing.wait(TICK_S / 5)
                elif (samples := self.device.read()) is not None:
                    with self._lock:
                        self._waiting.append(samples)
                        self._count += len(samples)
                    if self.pace:
                        self.pace.note(len(samples), time.monotonic())
                elif self.pace and self.device.is_paused:
                    self.pace.restart()
        except Exception as error:
            self._failure = error

    def read(self) -> np.ndarray | None:
        """What has come within a tick. The device's failure is raised after its last samples."""
        if self._thread.ident is None:
            self._thread.start()
        if self._count < _SAMPLES_PER_READ:
            self._closing.wait(TICK_S)
        failure, pieces, size = self._failure, [], 0
        with self._lock:
            while self._waiting and size < _SAMPLES_PER_READ:
                pieces.append(self._waiting.popleft())
                size += len(pieces[-1])
            self._count -= size
        if failure and not pieces:
            raise failure
        return np.concatenate(pieces) if size else None

    def close(self) -> None:
        """Stop, and release the device."""
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join(10 * TICK_S)
        if not self._thread.is_alive():  # A driver that is stuck in a read would crash if it were closed.
            self.device.close()
