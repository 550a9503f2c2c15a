"""Stations on one simulated channel, in simulated time."""

from collections.abc import Callable, Sequence

import numpy as np

from mnstream.channels.radio import Impairments, RadioPath
from mnstream.dsp.audio import AUDIO_SYMBOL_RATE, esn0_from_snr
from mnstream.dsp.rates import Rates
from mnstream.modem.sessions.station import Station
from mnstream.modem.transmit.peaks import SPS

RATES = Rates(float(SPS), SPS * AUDIO_SYMBOL_RATE)
_STEP = 64 * SPS
_FILTER_SLACK = 64 * SPS  # The path's filters give their samples a little late.


class _Radio:
    """It sends nothing for the first `turn_round` samples of a burst, and hears nothing for as many after it."""

    def __init__(self, station: Station, path: RadioPath, turn_round: int) -> None:
        self.station = station
        self._path = path
        self._turn_round = turn_round
        self._keyed = 0  # Samples since the key went down.
        self._deaf = 0
        self._to_send = np.zeros(0, np.complex64)
        self._heard = np.zeros(_FILTER_SLACK, np.complex64)
        self._to_skip = round(path.delay)

    def send(self) -> np.ndarray:
        self._to_send = np.concatenate([self._to_send, self.station.pull()])
        piece, self._to_send = np.split(self._to_send, [_STEP])
        is_up = self._keyed + np.arange(len(piece)) >= self._turn_round
        self._keyed = self._keyed + len(piece) if len(piece) else 0
        self._deaf = len(piece) + self._turn_round if len(piece) else self._deaf
        return np.pad(piece * is_up, (0, _STEP - len(piece)))

    def hear(self, on_air: np.ndarray, esn0_db: float) -> None:
        arrived = self._path.push(on_air, esn0_db)
        self._heard = np.concatenate([self._heard, arrived[self._to_skip :]])
        self._to_skip = max(self._to_skip - len(arrived), 0)
        piece, self._heard = np.split(self._heard, [_STEP])
        piece[: self._deaf] = 0
        self._deaf = max(self._deaf - _STEP, 0)
        self.station.push(piece)


class SharedChannel:
    """Each station hears the sum of the others through a path of its own. The SNR is that of the peak, in 3 kHz."""

    def __init__(
        self, stations: Sequence[Station], faults: Impairments, snr_db: float, turn_round_s: float = 0.1, seed: int = 0
    ) -> None:
        turn_round = round(turn_round_s * SPS * AUDIO_SYMBOL_RATE)
        paths = (RadioPath(faults, SPS, 1.0, seed * len(stations) + at) for at in range(len(stations)))
        self._radios = [_Radio(station, path, turn_round) for station, path in zip(stations, paths, strict=True)]
        self.snr_db = snr_db
        self.seconds = 0.0
        self.collision_s = 0.0
        # Says whether a station's signal is lost at the moment.
        self.is_out: Callable[[Station], bool] = lambda station: False

    def run(self, until: Callable[[], object], most_s: float = 3600.0) -> None:
        """Go on until a condition holds, or the channel's clock reads `most_s`."""
        step_s = _STEP / SPS / AUDIO_SYMBOL_RATE
        while not until() and self.seconds < most_s:
            sent = [radio.send() for radio in self._radios]
            self.collision_s += step_s * (sum(bool(piece.any()) for piece in sent) > 1)
            sent = [piece * (not self.is_out(radio.station)) for radio, piece in zip(self._radios, sent, strict=True)]
            total = np.sum(sent, axis=0)
            for radio, own in zip(self._radios, sent, strict=True):
                radio.hear(total - own, esn0_from_snr(self.snr_db))
            self.seconds += step_s
