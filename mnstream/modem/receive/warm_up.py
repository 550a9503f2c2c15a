"""Calling each of the receiver's kernels once, so that none is compiled while samples wait."""

from functools import cache

import numpy as np

from mnstream.codes.catalog import load_code
from mnstream.coding.word_decoder import WordDecoder
from mnstream.dsp.equalizer import HALF_TAPS, Equalizer
from mnstream.dsp.gain import SteppedGain
from mnstream.dsp.history import History
from mnstream.dsp.symbol_line import symbol_lines
from mnstream.dsp.tones import NotchBank
from mnstream.modem.format.air_format import PREAMBLE, AirFormat
from mnstream.modem.receive.acquisition import Acquisition
from mnstream.modem.receive.carrier import remove_phase
from mnstream.modem.receive.header import HeaderReader
from mnstream.modem.receive.tracking import Track
from mnstream.support.warm_up import warm_up


def _samples() -> np.ndarray:
    return np.tile(PREAMBLE, 9)


@cache
def _format() -> AirFormat:
    return AirFormat(load_code("mnp-1200"))


def _cleaning() -> None:
    SteppedGain(2).push(NotchBank(2).push(_samples()))


def _search() -> None:
    Acquisition(2).push(_samples())
    symbol_lines(_samples(), 2.0)


def _tracking() -> None:
    history = History()
    history.append(_samples())
    HeaderReader(_format().modes[-1:]).read(Track(history, 2.0, 0.0, 0.0), None)


def _equalizer() -> None:
    equalizer = Equalizer()
    equalizer.train(PREAMBLE + np.roll(PREAMBLE, 1) / 2, PREAMBLE)
    equalizer.follow(np.pad(PREAMBLE, HALF_TAPS), np.arange(len(PREAMBLE)), PREAMBLE)
    equalizer.apply(PREAMBLE)


def _carrier() -> None:
    remove_phase(_samples()[None, : _format().modes[-1].layout.length], _format().modes[-1])


def _first_pass() -> None:
    WordDecoder(_format().code, None, 100, "layered", "mixed").compile(first_pass_only=True)


def _exact_decoder() -> None:
    WordDecoder(_format().code, None, 100, "layered").compile()


@cache
def compile_kernels(has_time: bool = False) -> None:
    """A receiver that `has_time` leaves the exact decoder until a frame needs it."""
    steps = [_cleaning, _search, _tracking, _equalizer, _carrier, _first_pass]
    warm_up(steps if has_time else [*steps, _exact_decoder])
