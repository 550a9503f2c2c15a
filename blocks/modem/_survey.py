"""Running the modem's receiver over a recording, for its picture."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mnstream.analysis.plots.recording import Band, Mark, Survey, plot_survey
from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.coders import open_decoder
from mnstream.dsp.pulses import LEAST_SPS, MOST_SPS
from mnstream.dsp.rates import Rates
from mnstream.errors import InputError
from mnstream.interop.recordings.reading import open_recording
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.receive.diagnosis import Diagnosis
from mnstream.modem.receive.front_end import FrontEnd, Received
from mnstream.modem.format.segments import PERIODS, SEGMENT_SYMBOLS
from mnstream.modem.receive.tuner import OUTPUT_SPS, Piece, SignalFinder, SignalLister

_USUAL_CODES = ("mnp-1200", "mnq-12000")  # The defaults of the flowgraph `send` and of the command.


class _Attempt:
    """One pass of the receiver, with the tuner or without."""

    def __init__(self, code: str, rates: Rates, finder: SignalFinder | None) -> None:
        self._format, self._rates, self._finder = AirFormat(load_code(code)), rates, finder
        self._sps = OUTPUT_SPS if finder else rates.sps
        self._front_end, self._diagnosis = FrontEnd(self._format, self._sps), Diagnosis(self._format)
        self.survey, self._modes, self.verdict = Survey(), Counter[int](), ""
        self._shift = self._centre = 0.0  # From the receiver's places and frequencies to the recording's.

    def run(self, samples: Iterable[np.ndarray]) -> "_Attempt":
        front_end, survey, diagnosis = self._front_end, self.survey, self._diagnosis
        frames = (
            front_end.receive_tuned(self._tuned(self._finder, samples)) if self._finder else front_end.receive(samples)
        )
        for received, ok in _with_outcomes(self._format.code, self._sps, frames):
            frame, mode, esn0_db = received.frame, received.mode, received.esn0_db
            side = -1 if self._finder and self._finder.tuning.is_mirrored else 1
            survey.add_symbols(received.data, str(mode), mode.qam, ok)
            survey.frames.add((self._place(frame.position), self._centre + side * frame.frequency, esn0_db, ok))
            self._note_responses(received)
            self._modes[mode.number] += 1
            oks, modes, levels_db, echoes_db = (np.array([each]) for each in (ok, mode.number, esn0_db, frame.echo_db))
            diagnosis.note_frames(oks, modes, levels_db, echoes_db, are_interleaved=frame.mode is None)
        if not self.succeeds:
            findings = front_end.witness.findings(self._finder.levels.level if self._finder else front_end.tones.level)
            diagnosis.note_findings([each.before_tuner(self._rates) for each in findings] if self._finder else findings)
            self.verdict = diagnosis.explanation()
        return self

    def _tuned(self, finder: SignalFinder, samples: Iterable[np.ndarray]) -> Iterator[Piece]:
        made = 0
        for piece in chain(chain.from_iterable(map(finder.push, samples)), finder.flush()):
            self._shift = piece.start - made * self._rates.sps / OUTPUT_SPS
            self._centre, made = piece.frequency * self._rates.sps, made + len(piece.samples)
            yield piece

    def _place(self, position: float) -> float:
        return self._shift + position * self._rates.sps / self._sps

    def _note_responses(self, received: Received) -> None:
        while self._front_end.sync.responses:
            position, response = self._front_end.sync.responses.popleft()
            self.survey.preambles.add((self._place(position), response))
        for at, response in enumerate(() if received.responses is None else received.responses):
            position = received.frame.position + at * SEGMENT_SYMBOLS / (PERIODS + 1) * self._sps
            self.survey.probes.add((self._place(position), response))

    @property
    def succeeds(self) -> bool:
        return self._diagnosis.good_frames > self._diagnosis.failed_frames

    @property
    def merit(self) -> tuple[int, bool]:
        """The frames that decode, and whether the headers agree, as another code's would not."""
        commonest = max(self._modes.values(), default=0)
        return self._diagnosis.good_frames, commonest > 2 and 2 * commonest > self._modes.total()

    def __str__(self) -> str:
        counts = f"{self._diagnosis.good_frames:,} of {self.survey.frames.seen:,} frames decode"
        return f"{counts}: {self.verdict}" if self.verdict else counts


def survey_recording(
    path: str,
    code: str | None,
    sps: float,
    symbol_rate: float | None,
    item: str | None,
    sample_rate: float | None = None,
    offset: float | None = None,
) -> tuple[Figure, str]:
    """The figure, and the lines that sum it up."""
    recording = open_recording(Path(path), item)
    sample_rate, is_audio = sample_rate or recording.sample_rate, not recording.kind.is_complex
    if symbol_rate and not (sample_rate or is_audio):
        raise InputError(f"{path} does not say its sample rate; give --sample-rate too, or --sps instead")
    rates = Rates.of(sample_rate, symbol_rate, sps, is_audio)
    tuning = (rates.sps, rates.centre(offset), is_audio)

    def samples() -> Iterator[np.ndarray]:
        return (piece.astype(np.complex64, copy=False) for piece in open_recording(Path(path), item))

    def best_attempt(is_tuned: bool) -> _Attempt:
        attempts: list[_Attempt] = []
        for name in (code,) if code else _USUAL_CODES:
            if not any(attempt.succeeds for attempt in attempts):
                attempts.append(_Attempt(name, rates, SignalFinder(*tuning) if is_tuned else None).run(samples()))
        return max(attempts, key=lambda attempt: attempt.merit)

    band, lister = Band(rates.sps, rates.sample_rate, is_audio), SignalLister(*tuning)
    deque(chain(chain.from_iterable(map(lister.push, map(band.add, samples()))), lister.flush()), 0)
    band.marks = [Mark(each.position, each.frequency, each.describe(rates)) for each in lister.signals]
    needs_tuner = is_audio or offset is not None or not LEAST_SPS <= rates.sps <= MOST_SPS
    best = first = best_attempt(needs_tuner)
    if band.marks and not (first.succeeds or needs_tuner):
        best = max(first, best_attempt(True), key=lambda attempt: attempt.merit[0])
    summary = str(best) if best is first else f"{best} with the tuner of `mnstream receive`\nwithout it, {first}"
    lines = [*(f"a signal at {mark.text}" for mark in band.marks), summary]
    return plot_survey(band, best.survey, Path(path).name, best.verdict), "\n".join(lines)


def _with_outcomes(code: Code, sps: float, frames: Iterable[Received]) -> Iterator[tuple[Received, bool]]:
    """Each frame that carries a message, and whether it decodes."""
    decoder, waiting, before = open_decoder(code, precision="mixed"), deque[Received](), None
    for received in frames:
        frame = received.frame
        if not received.mode.is_tail:
            waiting.append(received)
        words = decoder.push(received.llr, received.mode.setting, missed=frame.missed_since(before, sps))
        yield from ((waiting.popleft(), ok) for ok in words.converged.tolist())
        before = frame
    yield from ((waiting.popleft(), ok) for ok in decoder.flush().converged.tolist())
