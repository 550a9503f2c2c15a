"""Whether a channel is in use, from its power and from the preambles that were found in it. Times are in symbols."""

import math
from collections import deque

import numpy as np

from mnstream.support.compiled import brief_kernel

_BLOCK_SYMBOLS, _KEPT_BLOCKS = 256, 400
_SIGNAL_LASTS_SYMBOLS = 100_000  # After a preamble. The next is due sooner.
_BUSY_RATIO = 2.5  # Over the quietest recent block.
_FALL_SIGMAS = 3.0


class CarrierSense:
    """A signal holds from a preamble until the power falls by half of the signal's share."""

    def __init__(self, preamble_symbols: int) -> None:
        self._preamble_symbols = preamble_symbols
        self.ended_at = -math.inf  # Of the last signal.
        self.forget()

    def forget(self) -> None:
        """Start again, on another channel."""
        self._blocks: deque[tuple[float, float]] = deque(maxlen=_KEPT_BLOCKS)  # Each one's start and power.
        self._held, self._now = np.zeros(0, np.complex64), -math.inf
        self._began = self._preamble = self._until = -math.inf
        self._share = 0.0
        self._level: float | None = None  # The power during the latest preamble.

    def push(self, samples: np.ndarray, time: float, sps: float) -> None:
        """Take note of the channel from `time` on."""
        size, time = round(_BLOCK_SYMBOLS * sps), time - len(self._held) / sps
        samples = np.concatenate([self._held, samples])
        blocks, self._held = np.split(samples, [len(samples) - len(samples) % size])
        rows = blocks.reshape(-1, size)
        powers = _variances(rows)
        self._blocks += zip((time + _BLOCK_SYMBOLS * np.arange(len(powers))).tolist(), powers.tolist(), strict=True)
        self._now = time + len(samples) / sps
        self._look_for_fall(len(powers) + 2)

    def note_preamble(self, time: float, esn0: float) -> None:
        """A whole preamble starts then, at this linear Es/N0."""
        if not self.holds_at(time):
            self._began = time
        self._preamble, self._until, self._share = time, time + _SIGNAL_LASTS_SYMBOLS, esn0 / (1.7 + esn0)
        self._level = None
        self._look_for_fall(len(self._blocks))

    def _look_for_fall(self, latest: int) -> None:
        if self._until < self._preamble + _SIGNAL_LASTS_SYMBOLS or self._preamble == -math.inf:
            return
        looked_at = len(self._blocks) if self._level is None else latest + 2
        times, powers = np.array(list(self._blocks)[-looked_at:]).reshape(-1, 2).T
        if self._level is None:
            during = powers[(times >= self._preamble) & (times <= self._preamble + self._preamble_symbols)]
            self._level = float(during.mean()) if len(during) == self._preamble_symbols // _BLOCK_SYMBOLS else None
        if self._level is None or len(powers) < 3:
            return
        # Three blocks are averaged, which the silence after a burst outlasts.
        means, times = np.convolve(powers, np.ones(3) / 3, "valid")[-latest:], times[:-2][-latest:]
        fall = max(self._share / 2, _FALL_SIGMAS / math.sqrt(2 * _BLOCK_SYMBOLS))
        fallen = times[(means < self._level * (1 - fall)) & (times > self._preamble)]
        if len(fallen):
            self._until = self.ended_at = float(fallen[0])

    def holds_at(self, time: float) -> bool:
        """Whether a signal of ours was on the air then."""
        return self._began <= time < self._until

    @property
    def is_steady(self) -> bool:
        """Whether one still is."""
        return self._now < self._until

    @property
    def is_busy(self) -> bool:
        """Whether one is, or anything else that stands 4 dB above the channel's quietest recent state."""
        powers = [power for _, power in self._blocks]
        return self.is_steady or bool(powers and powers[-1] > _BUSY_RATIO * min(powers) + 1e-12)


@brief_kernel
def _variances(rows: np.ndarray) -> np.ndarray:
    variances = np.empty(len(rows))
    for row in range(len(rows)):
        real = imag = energy = 0.0
        for at in range(rows.shape[1]):
            value = np.complex128(rows[row, at])
            real, imag, energy = real + value.real, imag + value.imag, energy + value.real**2 + value.imag**2
        variances[row] = max(energy - (real**2 + imag**2) / rows.shape[1], 0) / rows.shape[1]
    return variances
