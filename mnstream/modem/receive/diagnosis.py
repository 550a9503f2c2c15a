"""Why nothing decodes: from what the samples show, and from the frames that failed.

One cause is named where the evidence leaves only one. Otherwise the text says what was seen, and lists them.
"""

import enum
import time
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from mnstream.dsp.equalizer import STRONG_ECHO_DB
from mnstream.dsp.levels import Level
from mnstream.dsp.rates import Rates
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.format.link_budget import needed_esn0_db, receiver_loss_db
from mnstream.modem.receive.acquisition import MAX_FREQUENCY

_FAILURES_BEFORE_HINT, _FAILURES_WITHOUT_PREAMBLE = 20, 10  # Noise passes for a few frames.
_FINDING_STANDS_S = 2.0  # Frames that follow a finding get this long to prove it harmless.
_MARGIN_DB = 0.5
_TUNED_CLOCK_ERROR = 0.006
_FRAMES_TO_SEE_FADING, _FADING_DB = 8, 4.0
_HEADER_MISFIT_DB = 2.0  # A header of another code lowers the frames' Es/N0 below the preamble's by more.


class Cause(enum.IntEnum):
    """What the samples can show."""

    NONE = 0  # A preamble is found. The finding's value is its Es/N0 in dB.
    NO_SIGNAL = 1
    SWAPPED = 2
    OTHER_SPS = 3  # The value is the sps that fits.
    CLIPPED = 4
    OFF_CENTRE = 5  # The value is the offset in symbol rates.
    LOW_GAIN = 6
    WRONG_SIGN = 7
    WRONG_TYPE = 8
    OTHER_RATE = 9  # After a tuner. The value is the symbol rate that fits.


_PROVEN = (Cause.SWAPPED, Cause.OTHER_SPS, Cause.OTHER_RATE, Cause.OFF_CENTRE)
LEVEL_CAUSES = {
    Level.CLIPPED: Cause.CLIPPED,
    Level.TOO_LOW: Cause.LOW_GAIN,
    Level.WRONG_SIGN: Cause.WRONG_SIGN,
    Level.WRONG_TYPE: Cause.WRONG_TYPE,
}
_TEXTS = {
    Cause.NONE: "a preamble came at {:.1f} dB",
    Cause.NO_SIGNAL: "no signal was found: there is none, it is too weak, or it lies far from the centre or has a very"
    " different symbol rate; `mnstream inspect` draws a recording",
    Cause.SWAPPED: "I and Q are swapped, so the spectrum is mirrored; swap them back, or take the conjugate",
    Cause.OTHER_SPS: "the signal has another sps; set sps={:.5g}",
    Cause.OTHER_RATE: "the signal has another symbol rate; give --symbol-rate {:.5g}",
    Cause.CLIPPED: "the samples are clipping; lower the tuner's gain",
    Cause.OFF_CENTRE: f"the signal lies {{:+.2f}} symbol rates from the centre; tune to within"
    f" {MAX_FREQUENCY:.2f} of it",
    Cause.LOW_GAIN: "the samples use only a few of the converter's steps; raise the tuner's gain",
    Cause.WRONG_SIGN: "the sample type is wrong: signed numbers are read as unsigned, or the reverse; set item to cs8"
    " for a HackRF and to cu8 for an RTL-SDR",
    Cause.WRONG_TYPE: "the sample type is wrong, since the values are no signal; set item to the recorder's, such as"
    " cf32, cs16, cs8 or cu8",
}


class Finding(NamedTuple):
    """One thing that the samples show."""

    cause: Cause
    value: float = 0.0

    def __str__(self) -> str:
        return _TEXTS[self.cause].format(self.value)


def as_the_user_sees(findings: list[Finding], channel: Rates, decimation: float, is_tuned: bool) -> list[Finding]:
    """Findings on a channel of which each sample stands for `decimation` of those that came in."""
    seen = []
    for finding in findings:
        if finding.cause != Cause.OTHER_SPS:
            seen.append(finding)
        elif is_tuned and abs(finding.value / channel.sps - 1) < _TUNED_CLOCK_ERROR:
            continue  # The tuner has fitted the clock, and a fade passes for a small error.
        elif is_tuned and channel.sample_rate:
            seen.append(Finding(Cause.OTHER_RATE, channel.sample_rate / finding.value))
        else:
            seen.append(Finding(Cause.OTHER_SPS, finding.value * decimation))
    return seen


class Diagnosis:
    """Collects the evidence of one receiver. Without a `format`, it cannot say what Es/N0 a frame needs."""

    def __init__(self, format: AirFormat | None) -> None:
        self._format = format
        self._findings: dict[Cause, Finding] = {}
        self._found_at = 0.0
        self._failed: deque[tuple[int, float]] = deque(maxlen=200)  # Each frame's mode and Es/N0.
        self._hinted: set[tuple[Cause, ...]] = set()
        self._levels: deque[float] = deque(maxlen=200)  # Of all frames.
        self._echo_db, self._are_interleaved = -np.inf, False
        self.good_frames = self.failed_frames = 0

    def note_findings(self, findings: list[Finding]) -> None:
        """All that the samples show now."""
        self._findings, self._found_at = {finding.cause: finding for finding in findings}, time.monotonic()

    def note_frames(
        self,
        ok: np.ndarray,
        modes: np.ndarray | None,
        esn0_db: np.ndarray | None,
        echo_db: np.ndarray | None = None,
        are_interleaved: bool = False,
    ) -> None:
        """Which of some frames decoded, and what the receiver measured on them."""
        self._are_interleaved = are_interleaved
        if esn0_db is not None:
            self._levels += esn0_db.tolist()
        if echo_db is not None and not ok.all():
            self._echo_db = float(np.median(echo_db))
        self.good_frames += int(ok.sum())
        self.failed_frames += int((~ok).sum())
        if modes is not None and esn0_db is not None:
            self._failed += zip(modes[~ok].tolist(), esn0_db[~ok].tolist(), strict=True)

    def hint(self) -> str | None:
        """The explanation, once for each state of things, when it is clear that nothing decodes."""
        has_fault = bool(self._findings.keys() - {Cause.NONE, Cause.NO_SIGNAL})
        awaits_frames = Cause.NONE in self._findings and not self._texts(*_PROVEN)
        fault_stands = has_fault and not awaits_frames and time.monotonic() - self._found_at > _FINDING_STANDS_S
        frames_fail = self.failed_frames >= _FAILURES_BEFORE_HINT and Cause.NONE in self._findings
        if self.good_frames or not (fault_stands or frames_fail) or tuple(self._findings) in self._hinted:
            return None
        self._hinted.add(tuple(self._findings))
        return self.explanation()

    def _texts(self, *causes: Cause) -> str:
        return "; and ".join(str(self._findings[cause]) for cause in causes if cause in self._findings)

    def explanation(self) -> str:
        """Why frames fail or are missing, and the cure."""
        if proven := self._texts(Cause.WRONG_SIGN, Cause.WRONG_TYPE) or self._texts(*_PROVEN):
            return proven
        gain_fault, preamble = self._texts(Cause.CLIPPED, Cause.LOW_GAIN), self._findings.get(Cause.NONE)
        if preamble is None and len(self._failed) < _FAILURES_WITHOUT_PREAMBLE:
            return gain_fault or str(Finding(Cause.NO_SIGNAL))
        if self._format is None or not self._failed:
            seen = f"{preamble}, but no frame decodes" if preamble else "frames come, but none decodes"
            return f"{seen}: the sender has another code, or the signal breaks off or is too weak"
        return self._explain_failures(self._format, preamble and preamble.value, gain_fault)

    def _explain_failures(self, format: AirFormat, preamble_db: float | None, gain_fault: str) -> str:
        numbers, estimates = zip(*self._failed, strict=True)
        ((number, count),) = Counter(numbers).most_common(1)
        mode, frames_db, name = format.mode(number), float(np.median(estimates)), format.code.name
        needed_db = needed_esn0_db(format.code, mode)
        # Another code's frames are read with random headers, or with one that fits badly.
        headers_fit = 2 * count > len(numbers) and frames_db > (preamble_db or -np.inf) - _HEADER_MISFIT_DB
        code_is_proven = self.good_frames > 2
        if not (gain_fault or self._are_interleaved) and (headers_fit or code_is_proven):
            low, high = np.percentile(self._levels, [10, 90])
            if len(self._levels) >= _FRAMES_TO_SEE_FADING and high - low > _FADING_DB and high > needed_db - _MARGIN_DB:
                return (
                    f"the signal fades, between {low:.1f} and {high:.1f} dB, and {mode} needs {needed_db:.1f} dB;"
                    " send with --fading"
                )
            if self._echo_db > STRONG_ECHO_DB:
                return (
                    f"an echo of about {min(self._echo_db, 0):.0f} dB leaves {frames_db:.1f} dB, and {mode} needs"
                    f" {needed_db:.1f} dB; send at a lower rate, or with --fading if the echo changes"
                )
        if self._are_interleaved:
            needed_db += receiver_loss_db(mode, is_fading=True) - receiver_loss_db(mode)
        if (headers_fit or code_is_proven) and frames_db < needed_db + _MARGIN_DB:
            shortfall = f"{frames_db:.1f} dB, and {mode} needs {needed_db:.1f} dB"
            return (
                f"{gain_fault} (Es/N0 is {shortfall})"
                if gain_fault
                else f"Es/N0 is too low: {shortfall}; send at a lower rate"
            )
        if code_is_proven:
            return (
                f"frames fail at {frames_db:.1f} dB, which should be enough: there is interference, a loss of samples,"
                " or fading or an echo, which --fading cures"
            )
        signal_db = frames_db if preamble_db is None else preamble_db
        if gain_fault:
            return gain_fault
        if headers_fit or signal_db > needed_db + _MARGIN_DB:
            return (
                f"the signal comes at {signal_db:.1f} dB, but its frames are not those of {name}; set code to the"
                " sender's"
            )
        return (
            f"the signal comes at {signal_db:.1f} dB, and no header is clear: it is too weak for its rate, it fades"
            f" and needs --fading, or its code is not {name}"
        )
