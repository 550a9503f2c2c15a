"""Estimating how long a job will still take."""

import math

from mnstream.support.units import duration_text

_SETTLES_S = 1.0  # Buffers fill at the start, which looks like speed.


class TimeLeft:
    """From the pace since the job settled. The figure that is shown never grows: in a stall it stands still."""

    def __init__(self) -> None:
        self._began: float | None = None
        self._settled: tuple[float, float] | None = None
        self._shown = math.inf

    def text(self, seconds: float, share_done: float) -> str:
        """What to add to a status, which is nothing until the pace is known."""
        self._began = seconds if self._began is None else self._began
        if self._settled is None and seconds - self._began >= _SETTLES_S:
            self._settled = (seconds, share_done)
        if self._settled is None or seconds - self._settled[0] < _SETTLES_S or not self._settled[1] < share_done < 1:
            return ""
        pace = (share_done - self._settled[1]) / (seconds - self._settled[0])
        self._shown = min(self._shown, (1 - share_done) / pace)
        return f", {duration_text(self._shown)} left"
