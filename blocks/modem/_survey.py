"""Running the modem's receiver over a recording, for its picture."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mnstream.analysis.plots.recording import Survey, plot_survey
from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.coders import open_decoder
from mnstream.dsp.pulses import sps_for
from mnstream.interop.recordings.reading import open_recording
from mnstream.phy.air_format import AirFormat
from mnstream.phy.diagnosis import Diagnosis
from mnstream.phy.front_end import FrontEnd, Received


def survey_recording(
    path: str, code: str, sps: float, symbol_rate: float | None, item: str | None
) -> tuple[Figure, str]:
    """The figure, and a line that sums it up."""
    recording, format = open_recording(Path(path), item), AirFormat(load_code(code))
    sps = sps_for(path, recording.sample_rate, sps, symbol_rate)
    survey, front_end = Survey(sps, recording.sample_rate), FrontEnd(format, sps)
    diagnosis = Diagnosis(format)

    def pieces() -> Iterator[np.ndarray]:
        return (survey.add_samples(piece.astype(np.complex64, copy=False)) for piece in recording)

    for received, ok in _with_outcomes(format.code, sps, front_end.receive(pieces())):
        frame, mode, esn0_db = received.frame, received.mode, received.esn0_db
        survey.add_frame(received.data, frame.position, frame.frequency, esn0_db, ok)
        diagnosis.note_frames(
            np.array([ok]), np.array([mode.number]), np.array([esn0_db]), np.array([frame.echo_db]), frame.mode is None
        )
    decoded, verdict = diagnosis.good_frames, ""
    if decoded <= diagnosis.failed_frames:
        diagnosis.note_findings(front_end.witness.findings(front_end.tones.level))
        verdict = diagnosis.explanation()
    summary = f"{decoded:,} of {survey.frames_seen:,} frames decode" + (f": {verdict}" if verdict else "")
    return plot_survey(survey, Path(path).name, verdict), summary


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
