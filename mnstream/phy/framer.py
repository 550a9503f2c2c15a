"""From codewords to a stream of symbols: where preambles go, and how a burst ends."""

import numpy as np

from mnstream.phy.air_format import PREAMBLE, AirFormat, Mode
from mnstream.support.arrays import ceil_div

# A preamble comes at least this often. The receiver goes back from one to the frames before it.
PREAMBLE_EVERY_SYMBOLS = 32_000
# Silence after a burst, which pushes it through the receiver's filters and blocks.
TAIL_SYMBOLS = 1500
BURST_SYMBOLS = len(PREAMBLE) + TAIL_SYMBOLS  # What a burst costs beside its frames.
# Below this strength, about −8 dB, one preamble may be missed, so a burst gets a second one at either end.
_WEAK = 170


class BurstFramer:
    """Keeps the state between the frames of a burst."""

    def __init__(self, format: AirFormat) -> None:
        self._format = format
        self._since_preamble: int | None = None

    def symbols(self, bits: np.ndarray, mode: Mode, ends_burst: np.ndarray) -> np.ndarray:
        """The symbols of (frames, n) code bits. After a frame that `ends_burst`, the next opens a new one."""
        pieces = []
        for frame, ends in zip(self._format.frames(bits, mode), ends_burst, strict=True):
            if self._since_preamble is None and mode.strength < _WEAK:
                pieces.append(PREAMBLE)
            if self._since_preamble is None or self._since_preamble >= PREAMBLE_EVERY_SYMBOLS:
                pieces.append(PREAMBLE)
                self._since_preamble = 0
            pieces.append(frame)
            self._since_preamble += len(frame)
            if ends:
                pieces += [PREAMBLE] if mode.strength < _WEAK else []
                pieces.append(np.zeros(TAIL_SYMBOLS, np.complex64))
                self._since_preamble = None
        return np.concatenate(pieces)


def symbols_per_frame(mode: Mode) -> float:
    """With the frame's share of the preambles in a long burst."""
    length = mode.layout.length
    return length + len(PREAMBLE) / ceil_div(PREAMBLE_EVERY_SYMBOLS, length)
