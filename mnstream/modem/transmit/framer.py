"""From codewords to a stream of symbols: where preambles go, and how a burst ends."""

import numpy as np

from mnstream.modem.format.air_format import PREAMBLE, AirFormat, Mode, qpsk, sequence
from mnstream.modem.format.segments import SEGMENT_SYMBOLS, codewords_per_group, group_symbols, segments_for
from mnstream.support.arrays import ceil_div

# A preamble comes at least this often. The receiver goes back from one to the frames before it.
PREAMBLE_EVERY_SYMBOLS = 32_000
# A signal that is strong enough for QAM never has a preamble missed, and a fading one often does.
_QAM_PREAMBLE_EVERY_SYMBOLS, _FADING_PREAMBLE_EVERY_SYMBOLS = 60_000, 16_000
# Silence after a burst pushes it through the filters and blocks of a receiver on a socket, where no noise follows.
# On a slow channel it would waste time, so there it is only what flushes the sender's own filters.
TAIL_SYMBOLS = 1500
SHORT_TAIL_SYMBOLS = 24
_SLOW_BAUD = 50_000
# Below this strength, about −8 dB, one preamble may be missed, so a burst gets a second one at either end.
_WEAK = 170


def tail_symbols(symbol_rate: float | None, is_audio: bool) -> int:
    """The length of the silence after a burst."""
    is_slow = is_audio or (symbol_rate is not None and symbol_rate < _SLOW_BAUD)
    return SHORT_TAIL_SYMBOLS if is_slow else TAIL_SYMBOLS


def burst_symbols(is_fading: bool, tail: int = TAIL_SYMBOLS) -> int:
    """What a burst costs at most beside its frames and its lead-in."""
    return tail + (3 * len(PREAMBLE) + SEGMENT_SYMBOLS if is_fading else len(PREAMBLE))


class BurstFramer:
    """Keeps the state between the frames of a burst, which starts with `lead_in` symbols that carry nothing."""

    def __init__(self, format: AirFormat, lead_in: int = 0, tail: int = TAIL_SYMBOLS) -> None:
        self._tail = tail
        self._format = format
        self._lead_in = qpsk(sequence("lead-in", 2 * lead_in))
        self._since_preamble: int | None = None
        self._group: list[np.ndarray] = []  # Codewords that wait for their group to fill,
        self._group_mode: Mode | None = None  # and their mode.

    def symbols(self, bits: np.ndarray, mode: Mode, ends_burst: np.ndarray, interleave: int = 0) -> np.ndarray:
        """The symbols of (frames, n) code bits. After a frame that `ends_burst`, the next opens a new one.

        With `interleave`, codewords go out in groups of segments for fading, each of at most so many symbols.
        """
        pieces = [] if interleave and mode is self._group_mode else self._end_group(False)
        if interleave:
            for codeword, ends in zip(bits, ends_burst, strict=True):
                self._group_mode = mode
                self._group.append(codeword)
                if ends or len(self._group) >= codewords_per_group(mode, interleave):
                    pieces += self._end_group(ends)
        else:
            for frame, ends in zip(self._format.frames(bits, mode), ends_burst, strict=True):
                pieces += self._in_burst(frame, _preamble_spacing(mode, False), mode.strength < _WEAK, ends)
        return self._joined(pieces)

    def group(self, bits: np.ndarray, mode: Mode) -> np.ndarray:
        """The symbols of exactly these codewords as one group, in a burst that goes on."""
        self._group = list(bits)
        self._group_mode = mode
        return self._joined(self._end_group(False))

    @property
    def holds_codewords(self) -> bool:
        """Whether some wait for their group to fill."""
        return bool(self._group)

    def flush(self) -> np.ndarray:
        """The codewords that still wait, as the end of a burst."""
        return self._joined(self._end_group(True))

    def _joined(self, pieces: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.complex64), *pieces]) * np.float32(self._format.level)

    def _end_group(self, ends_burst: bool) -> list[np.ndarray]:
        codewords, mode, self._group, self._group_mode = self._group, self._group_mode, [], None
        if mode is None:
            return []
        symbols = group_symbols(self._format, np.array(codewords), mode)
        return self._in_burst(symbols, _preamble_spacing(mode, True), True, ends_burst)

    def _in_burst(self, frame: np.ndarray, spacing: int, is_fragile: bool, ends: bool) -> list[np.ndarray]:
        pieces = []
        if self._since_preamble is None:
            pieces = [self._lead_in, PREAMBLE] if is_fragile else [self._lead_in]
        if self._since_preamble is None or self._since_preamble >= spacing:
            pieces.append(PREAMBLE)
            self._since_preamble = 0
        pieces.append(frame)
        self._since_preamble += len(frame)
        if ends:
            pieces += [PREAMBLE] if is_fragile else []
            pieces.append(np.zeros(self._tail, np.complex64))
            self._since_preamble = None
        return pieces


def _preamble_spacing(mode: Mode, is_fading: bool) -> int:
    if is_fading:
        return _FADING_PREAMBLE_EVERY_SYMBOLS
    return _QAM_PREAMBLE_EVERY_SYMBOLS if mode.bits_per_symbol > 2 else PREAMBLE_EVERY_SYMBOLS


def symbols_per_frame(mode: Mode, interleave: int = 0) -> float:
    """With the frame's share of the preambles in a long burst."""
    codewords = codewords_per_group(mode, interleave) if interleave else 1
    length = segments_for(mode, codewords) * SEGMENT_SYMBOLS if interleave else mode.layout.length
    return (length + len(PREAMBLE) / ceil_div(_preamble_spacing(mode, bool(interleave)), length)) / codewords
