"""Checking a receiver's samples against the clock, since many drivers report neither gaps nor a wrong rate."""

import math

_WINDOW_S = 1.0
_GAP_S = 0.05
_WINDOWS_FOR_RATE = 4
_WRONG_RATE = 0.03


class Pace:
    """Samples come late and in bursts, but never early. So the least lag in each second only rises if some are lost."""

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self.gaps = 0
        self.true_rate: float | None = None  # Set if the samples come steadily at another rate.
        self.restart()

    def restart(self) -> None:
        """The stream has paused on purpose."""
        self._samples = 0
        self._window_end: float | None = None
        self._least_lag = math.inf
        self._lags: list[float] = []

    def note(self, count: int, now: float) -> None:
        """So many samples have just been read."""
        self._samples += count
        self._window_end = self._window_end or now + _WINDOW_S
        if now >= self._window_end:
            self._lags = [*self._lags[-_WINDOWS_FOR_RATE:], self._least_lag]
            self._judge()
            self._window_end = now + _WINDOW_S
            self._least_lag = math.inf
        self._least_lag = min(self._least_lag, now - self._samples / self._sample_rate)

    def _judge(self) -> None:
        steps = [later - earlier for earlier, later in zip(self._lags, self._lags[1:], strict=False)]
        if len(steps) == _WINDOWS_FOR_RATE and self.true_rate is None:
            drift = sum(steps) / len(steps)
            if abs(drift) > _WRONG_RATE * _WINDOW_S and all(abs(step / drift - 1) < 0.3 for step in steps):
                self.true_rate = self._sample_rate * (1 - drift / _WINDOW_S)
        if steps and steps[-1] > _GAP_S and self.true_rate is None:
            self.gaps += 1
