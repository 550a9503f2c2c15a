"""Calling each of the receiver's kernels once, so that none is compiled while samples wait."""

from functools import cache

import numpy as np

from mnstream.codes.catalog import load_code
from mnstream.coding.warm_up import exact_decoder, first_pass
from mnstream.dsp.equalizer import HALF_TAPS, Equalizer
from mnstream.dsp.gain import SteppedGain
from mnstream.dsp.history import History
from mnstream.dsp.levels import LevelWatch
from mnstream.dsp.symbol_line import symbol_lines
from mnstream.dsp.tones import NotchBank
from mnstream.modem.format.air_format import PREAMBLE, AirFormat
from mnstream.modem.receive.acquisition import Acquisition
from mnstream.modem.receive.carrier import remove_phase
from mnstream.modem.receive.header import HeaderReader
from mnstream.modem.receive.tracking import Track
from mnstream.support.warm_up import takes


def _samples() -> np.ndarray:
    return np.tile(PREAMBLE, 9)


@cache
def _format() -> AirFormat:
    return AirFormat(load_code("mnp-1200"))


@takes(2)
def _cleaning() -> None:
    SteppedGain(2).push(NotchBank(2).push(LevelWatch().checked(_samples())))


@takes(3)
def _search() -> None:
    Acquisition(2).push(_samples())
    symbol_lines(_samples(), 2.0)


@takes(5)
def _tracking() -> None:
    history = History()
    history.append(_samples())
    HeaderReader(_format().modes[-1:]).read(Track(history, 2.0, 0.0, 0.0), None)


def _equalizer() -> None:
    equalizer = Equalizer()
    equalizer.train(PREAMBLE + np.roll(PREAMBLE, 1) / 2, PREAMBLE)
    equalizer.follow(np.pad(PREAMBLE, HALF_TAPS), np.arange(len(PREAMBLE)), PREAMBLE)
    equalizer.apply(PREAMBLE)


@takes(3)
def _carrier() -> None:
    remove_phase(_samples()[None, : _format().modes[-1].layout.length], _format().modes[-1])


RECEIVER_STEPS = (_cleaning, _search, _tracking, _equalizer, _carrier)


@cache
def compile_kernels(has_time: bool = False) -> None:
    """A receiver that `has_time` leaves the exact decoder until a frame needs it."""
    for step in (*RECEIVER_STEPS, first_pass):
        step()
    if not has_time:
        exact_decoder()
