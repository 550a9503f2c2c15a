"""The receiver's stages in one object, for scripts and plots. The flowgraph `receive` has them as blocks."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mnstream.dsp.gain import Agc
from mnstream.dsp.pulses import check_sps
from mnstream.dsp.tones import NotchBank
from mnstream.modem.receive.acquisition import Acquisition
from mnstream.modem.format.air_format import AirFormat, Mode
from mnstream.modem.receive.carrier import remove_phase
from mnstream.modem.receive.feedback import PhaseFeedback
from mnstream.modem.receive.groups import Group, GroupCollector
from mnstream.modem.receive.snr import SnrTracker
from mnstream.modem.receive.receiver import Frame, FrameFollower
from mnstream.modem.receive.tuner import Piece
from mnstream.modem.receive.mistakes import Witness


class Received(NamedTuple):
    """One codeword."""

    frame: Frame
    mode: Mode
    data: np.ndarray  # Its symbols, at phase 0.
    llr: np.ndarray
    esn0_db: float
    responses: np.ndarray | None = None  # With the first codeword of a group: the channel at each probe.


class FrontEnd:
    """Samples to LLRs."""

    def __init__(self, format: AirFormat, sps: float) -> None:
        self.tones, self.gain = NotchBank(check_sps(sps)), Agc(sps)
        self.acquisition, self.sync, self._snr = Acquisition(sps), FrameFollower(format, sps), SnrTracker()
        self.witness, self._format, self._sps, self._groups = Witness(sps), format, sps, GroupCollector(format)
        self._feedback, self._has_handed_over = PhaseFeedback(format), False

    def receive(self, pieces: Iterable[np.ndarray]) -> Iterator[Received]:
        """The frames in a whole stream."""
        return self.receive_tuned(Piece(samples, 0.0, 0) for samples in pieces)

    def receive_tuned(self, pieces: Iterable[Piece]) -> Iterator[Received]:
        """The same from a tuner."""
        retunes = 0
        for piece in pieces:
            if piece.retunes != retunes:
                yield from self._demodulate(self._synchronize(self.gain.push(self.tones.flush())))
                self.tones, retunes = NotchBank(self._sps), piece.retunes
            self.tones.centre_on(piece.centre)
            self.acquisition.centre_on(piece.centre)
            if self._has_handed_over:
                self.sync.search_by_itself(piece.centre)
            yield from self._demodulate(self._synchronize(self.gain.push(self.tones.push(piece.samples))))
        rest = np.concatenate([self.gain.push(self.tones.flush()), self.gain.flush()])
        frames = self._synchronize(rest)
        frames += (
            self.sync.push(rest[:0], [] if self._has_handed_over else self.acquisition.flush()) + self.sync.flush()
        )
        yield from self._demodulate(frames)
        yield from self._codewords(self._groups.flush(), 0.0)

    def _synchronize(self, samples: np.ndarray) -> list[Frame]:
        if self._has_handed_over:
            return self.sync.push(samples, [])
        detections = self.acquisition.push(samples)
        self.witness.push(samples, detections)
        frames = self.sync.push(samples, detections)
        if self.witness.holds_preamble:
            self._has_handed_over = True
            self.sync.search_by_itself()
        return frames

    def _demodulate(self, frames: list[Frame]) -> Iterator[Received]:
        for mode, group in groupby(frames, lambda frame: frame.mode):
            run = list(group)
            if mode is None:
                for frame in run:
                    yield from self._codewords(
                        self._groups.push(frame.symbols, frame.position / self._sps), frame.frequency
                    )
                continue
            symbols = remove_phase(np.array([frame.symbols for frame in run]), mode)
            follows = np.array([frame.follows for frame in run])
            symbols, esn0_db = self._snr.measure(symbols, mode, follows, [frame.echo_db for frame in run])
            llr = self._feedback.llrs(symbols, mode, esn0_db)
            for at, frame in enumerate(run):
                yield Received(
                    frame._replace(symbols=symbols[at]),
                    mode,
                    symbols[at, mode.layout.data_places],
                    llr[at],
                    float(esn0_db[at]),
                )

    def _codewords(self, groups: list[Group], frequency: float) -> Iterator[Received]:
        for group in groups:
            for at, (data, llr) in enumerate(zip(group.data, group.llr, strict=True)):
                frame = Frame(data, None, group.position * self._sps, frequency, group.follows or at > 0)
                yield Received(frame, group.mode, data, llr, group.esn0_db, None if at else group.responses)
