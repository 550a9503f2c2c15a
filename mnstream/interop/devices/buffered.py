"""Reading a device on a thread of its own, so that a receiver that is busy for a moment loses nothing."""

import threading
from collections import deque

import numpy as np

from mnstream.interop.devices.interface import Receiver
from mnstream.support.pipes import TICK_S

_MOST_WAITING_SAMPLES, _SAMPLES_PER_READ = 1 << 23, 1 << 18


class BufferedReceiver:
    """When its buffer is full it stops reading, and the device counts the overflow."""

    def __init__(self, device: Receiver) -> None:
        self.device, self._waiting, self._count = device, deque[np.ndarray](), 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._fill, daemon=True)
        self._thread.start()

    def _fill(self) -> None:
        try:
            while not self._closing.is_set():
                if self._count > _MOST_WAITING_SAMPLES:
                    self._closing.wait(TICK_S / 5)
                elif (samples := self.device.read()) is not None:
                    with self._lock:
                        self._waiting.append(samples)
                        self._count += len(samples)
        except Exception as error:
            self._failure = error

    def read(self) -> np.ndarray | None:
        """What has come within a tick. The device's failure is raised after its last samples."""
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
        self._thread.join(10 * TICK_S)
        if not self._thread.is_alive():  # A driver that is stuck in a read would crash if it were closed.
            self.device.close()
