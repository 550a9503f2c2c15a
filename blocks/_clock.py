import time

_LONGEST_STEP_S = 0.5


class AwakeClock:
    """A stopwatch for time-outs. It skips time in which nobody read it, as when the process was suspended."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._seconds, self._last = 0.0, time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        self._seconds, self._last = self._seconds + min(now - self._last, _LONGEST_STEP_S), now
        return self._seconds
