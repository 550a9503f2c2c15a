"""Finding a segment by its probes, and following clock and frequency through fades and over several paths."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnstream.dsp.drift import Drift
from mnstream.modem.format.segments import PERIOD, PROBE_PLACES, PROBE_SYMBOLS, PROBES, REACH, SEGMENT_SYMBOLS
from mnstream.modem.receive.tracking import Track

# Noise passes this once in 10⁴ tries. A segment at −6 dB scores about 25.
SEGMENT_SCORE, _EARLY_SCORE = 9.0, 3.0
CLEAR_SEGMENT_SCORE = 20.0  # Needed where frames of the other kind are expected.
_TURN_MEMORY = 0.9
_LAGS = np.arange(-REACH, REACH + 1)
_WINDOWS = PROBE_PLACES[:, :1] + np.arange(-REACH, PROBE_SYMBOLS + REACH) - SEGMENT_SYMBOLS // 2
_OFFSETS = np.arange(SEGMENT_SYMBOLS, dtype=float) - SEGMENT_SYMBOLS // 2
# Variances of one segment's measurements, which fading dominates, and what the fades add to the clock's.
_TIMING_VARIANCE, _FREQUENCY_VARIANCE, _PATH_WALK = 0.15**2, 3e-4**2, 0.01
# Fading would pass for Doppler, so the frequency is taken to change this slowly, from a start this uncertain.
_FREQUENCY_WALK, _FIRST_FREQUENCY_VARIANCE = 1e-12, 1e-3**2
_FIRST_CLOCK_VARIANCE = 1.2e-4**2  # Paths that take turns would pass for a clock error, too.
_OFF_CENTRE_SYMBOLS, _CENTROID_MEMORY = 2.0, 0.7


class Sounding(NamedTuple):
    """What the probes of a segment show."""

    score: float  # The log-likelihood ratio that a segment is there.
    middle: Track
    responses: np.ndarray  # (probes, lags), in units of their noise.
    turns: np.ndarray  # For each lag, from the first half of a probe to the second.


def may_be_segment(start: Track, symbols: int) -> bool:
    """Whether the probes within the first so many symbols are there."""
    return sound(start, max((symbols - PROBE_SYMBOLS - REACH) // PERIOD + 1, 1)).score > _EARLY_SCORE


def sound(start: Track, probes: int = len(PROBES)) -> Sounding:
    """Measure the segment that would start at the track.

    Probes add up by their power, since the phase does not hold.
    """
    middle = start.moved(SEGMENT_SYMBOLS // 2)
    received = middle.symbols(_WINDOWS[:probes].ravel().astype(float)).reshape(probes, -1)
    runs = np.lib.stride_tricks.sliding_window_view(received, PROBE_SYMBOLS, axis=1)
    noise = PROBE_SYMBOLS * np.mean(np.abs(received) ** 2, axis=1, keepdims=True) + 1e-30
    halves = (runs * PROBES[:probes, None].conj()).reshape(probes, len(_LAGS), 2, -1).sum(axis=3) / np.sqrt(noise)[
        ..., None
    ]
    responses, turns = halves.sum(axis=2), (halves[..., 1] * halves[..., 0].conj()).sum(axis=0)
    ratios = np.maximum(np.sort((np.abs(responses) ** 2).mean(axis=0))[-2:], 1)
    scores = probes * (ratios - 1 - np.log(ratios)) - math.log(len(_LAGS))
    return Sounding(float(scores[1] + max(scores[0], 0)), middle, responses, turns)


def read_segment(sounding: Sounding, backwards: bool = False) -> tuple[np.ndarray, Track]:
    """The segment's symbols, and the track at its other end."""
    if sounding.middle.frequency.slope_walk:  # The first segment of this track.
        # What a preamble has taught about the slopes is the work of fades.
        first = sounding.middle
        first.frequency = Drift(first.frequency.value, 0.0, _FIRST_FREQUENCY_VARIANCE, 0.0, _FREQUENCY_WALK, 0.0)
        first.clock = replace(first.clock, slope=1.0, slope_variance=_FIRST_CLOCK_VARIANCE, covariance=0.0)
        sounding = sound(first.moved(_OFFSETS[0]))
    track, profile = sounding.middle, np.maximum((np.abs(sounding.responses) ** 2).mean(axis=0) - 1.8, 0)
    if profile.any():
        _correct_frequency(track, sounding, profile)
        _correct_clock(track, profile)
    return track.symbols(_OFFSETS), track.moved(_OFFSETS[0] if backwards else -_OFFSETS[0])


def _correct_frequency(track: Track, sounding: Sounding, profile: np.ndarray) -> None:
    turn = (sounding.responses[1:] * sounding.responses[:-1].conj()).sum(axis=0) @ profile
    before = track.frequency.value
    track.frequency.correct(float(np.angle(turn)) / (2 * np.pi * PERIOD), _FREQUENCY_VARIANCE)
    # From probe to probe, the frequency shows only modulo 1/PERIOD. A preamble's two chirps, taken from two
    # paths, can put it several of those off. The turn within the probes tells how many.
    track.probe_turn = _TURN_MEMORY * track.probe_turn + complex(sounding.turns @ profile)
    turn_per_alias = np.pi * PROBE_SYMBOLS / PERIOD
    track.probe_turn *= np.exp(-1j * (track.frequency.value - before) * PERIOD * turn_per_alias)
    aliases = round(np.angle(track.probe_turn) / turn_per_alias)
    track.frequency.value += aliases / PERIOD
    track.probe_turn *= np.exp(-1j * aliases * turn_per_alias)


def _correct_clock(track: Track, profile: np.ndarray) -> None:
    """Within a symbol it goes where the power peaks (Oerder and Meyr, 1988), and by whole ones to the paths' middle."""
    line = sum(np.mean(np.abs(track.symbols(_OFFSETS + quarter / 4)) ** 2) * 1j**quarter for quarter in range(4))
    track.clock.value_variance += _PATH_WALK
    track.clock.correct(float(np.angle(line)) / (2 * np.pi), _TIMING_VARIANCE)
    centroid = float(np.sqrt(profile) @ _LAGS / np.sqrt(profile).sum())
    track.centroid = _CENTROID_MEMORY * track.centroid + (1 - _CENTROID_MEMORY) * centroid
    if abs(track.centroid) > _OFF_CENTRE_SYMBOLS:
        track.clock.value, track.centroid = track.clock.value + round(track.centroid), 0.0
