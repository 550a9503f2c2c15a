"""Each signal that a receiver has heard: when, where, how strong, and what came of it."""

import time
from collections import Counter, deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from mnstream.dsp.audio import SnrUnit
from mnstream.dsp.rates import Rates
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.receive.diagnosis import needed_db
from mnstream.support.units import hertz_text

_PAUSE_SYMBOLS = 3000  # A longer pause ends a signal, and so does a jump of half a symbol rate.
_LEAST_FAILED_FRAMES = 2  # Noise passes for one.
_MARGIN_DB = 0.5


class HeardFrame(NamedTuple):
    """What the receiver and the decoder have said of one codeword."""

    position: float  # In input samples.
    frequency: float  # In symbol rates from the centre.
    mode: int
    esn0_db: float
    ok: bool
    is_interleaved: bool


class LogEntry(NamedTuple):
    """One signal."""

    time: str  # UTC, or for a recording the seconds into it.
    frequency_hz: float | None  # From the centre; for audio its carrier.
    unit: str
    snr_db: float
    needed_db: float
    frames: int
    failed_frames: int
    outcome: str

    def __str__(self) -> str:
        place = "" if self.frequency_hz is None else f", {hertz_text(self.frequency_hz, sign='+')}"
        return f"{self.time}{place}, {self.unit} {self.snr_db:.1f} dB (needs {self.needed_db:.1f}): {self.outcome}"


@dataclass
class _Open:
    time: str
    last: HeardFrame
    frames: int = 0
    failed: int = 0
    latest: deque[HeardFrame] = field(default_factory=lambda: deque(maxlen=500))


class SignalLog:
    """Groups frames into signals. `entries` has the latest that have ended."""

    def __init__(self, format: AirFormat, rates: Rates, is_live: bool) -> None:
        self._format = format
        self._rates = rates
        self._is_live = is_live
        self.unit = SnrUnit.of(rates.is_audio, rates.symbol_rate)
        self._open: _Open | None = None
        self._span = 0.0  # Symbols from the latest frame's start to where the next may start.
        self._heard_at = 0.0
        self.entries: deque[LogEntry] = deque(maxlen=100)

    def note(self, frame: HeardFrame, span: float = 0.0) -> LogEntry | None:
        """Take a frame, or one of a group of `span` symbols. Returns the signal before it, if it starts another."""
        ended = None
        if self._open:
            pause = (frame.position - self._open.last.position) / self._rates.sps - self._span
            if pause > _PAUSE_SYMBOLS + self._span or abs(frame.frequency - self._open.last.frequency) > 0.5:
                ended = self.close()
        signal = self._open = self._open or _Open(self._time_of(frame), frame)
        signal.last = frame
        signal.frames += 1
        signal.failed += not frame.ok
        signal.latest.append(frame)
        self._span = max(self._format.mode(frame.mode).layout.length, span)
        self._heard_at = time.monotonic()
        return ended

    def close_if_quiet(self) -> LogEntry | None:
        """End a live signal whose next frame is overdue."""
        patience_s = 1.5 + 2 * self._span / (self._rates.symbol_rate or np.inf)
        return self.close() if self._is_live and time.monotonic() - self._heard_at > patience_s else None

    def close(self) -> LogEntry | None:
        """End the signal that is being heard, if there is one."""
        entry = self._entry()
        self._open = None
        if entry:
            self.entries.append(entry)
        return entry

    def figures(self) -> dict[str, Any]:
        """For a report: the signals that have ended, and the one on the air."""
        now = self._entry()
        return {"signal_log": [entry._asdict() for entry in self.entries], "signal": now and now._asdict()}

    def _time_of(self, frame: HeardFrame) -> str:
        if self._is_live:
            return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        if self._rates.sample_rate:
            return f"{max(frame.position, 0) / self._rates.sample_rate:.1f} s"
        return f"sample {max(frame.position, 0):.0f}"

    def _entry(self) -> LogEntry | None:
        signal = self._open
        if signal is None or signal.failed == signal.frames < _LEAST_FAILED_FRAMES:
            return None
        frames = list(signal.latest)
        ((number, _),) = Counter(frame.mode for frame in frames).most_common(1)
        had = float(np.median([frame.esn0_db for frame in frames]))
        needed = needed_db(self._format, self._format.mode(number), signal.last.is_interleaved)
        outcome = f"{signal.frames - signal.failed:,} of {signal.frames:,} frames decoded"
        if 2 * signal.failed > signal.frames:
            outcome += "; too weak" if had < needed + _MARGIN_DB else "; damaged, or in another code"
        symbol_rate = self._rates.symbol_rate
        hertz = round(float(np.median([frame.frequency for frame in frames])) * symbol_rate) if symbol_rate else None
        snr_db = round(had + self.unit.offset_db, 1)
        least_db = round(needed + self.unit.offset_db, 1)
        return LogEntry(signal.time, hertz, self.unit.name, snr_db, least_db, signal.frames, signal.failed, outcome)
