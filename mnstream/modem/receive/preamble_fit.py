"""What a preamble tells about the way that its samples should be read: mirrored or not, and at which symbol rate."""

import math
from typing import NamedTuple

import numpy as np

from mnstream.dsp.history import History
from mnstream.dsp.pulses import LEAST_SPS, MOST_SPS, matched_filter
from mnstream.dsp.symbol_line import exact_sps
from mnstream.modem.format.air_format import PREAMBLE
from mnstream.modem.receive.acquisition import SURE_SCORE, Acquisition, Detection, vertex
from mnstream.modem.receive.segment_tracking import sound
from mnstream.modem.receive.tracking import Track

_LEAST_CHIRP_RATIO = 0.4  # Below this, only a part of the preamble fits.
# A preamble is found with a clock that is 1% off, and tells it to about 0.02%.
_CLOCK_STEP, _CLOCK_STEPS = 0.001, 20
_LEAST_GAIN_IN_SCORE = 6.0  # Noise gains this much from a free parameter once in 2000 times.
# Fades within a preamble pass for a clock error of 0.1%. Where probes follow, they decide instead.
_PROBE_CLOCK_ERRORS, _CLEAR_PROBES, _LEAST_PROBE_GAIN = np.linspace(-6e-3, 6e-3, 49), 13.0, 1.5
_LEAST_SURE_ERROR = 7e-4  # Phase noise passes for smaller ones, and the tracker follows them.


class Identified(NamedTuple):
    """A whole preamble."""

    found: Detection  # In the samples, mirrored back if need be.
    sps: float
    is_mirrored: bool
    has_probes: bool

    @property
    def esn0(self) -> float:
        """Linear."""
        return max(math.expm1(self.found.score / (len(PREAMBLE) - 1)), 1e-3)


def identify(samples: np.ndarray, sps: float) -> Identified | None:
    """The best preamble in a few thousand symbols, if there is one."""
    straight, mirrored = best_preamble(samples, sps), best_preamble(samples.conj(), sps)
    if max(straight.score, mirrored.score) < SURE_SCORE:
        return None
    fitted, _ = fit_clock(samples.conj() if mirrored.score > straight.score else samples, sps)
    is_mirrored = looks_mirrored(samples, fitted)
    # A fade can hide the chirps that tell the two apart, but the probes fit only one way.
    readings = []
    for is_flipped in (is_mirrored, not is_mirrored):
        read = samples.conj() if is_flipped else samples
        found = best_preamble(read, fitted)
        readings.append((_probe_score(read, found, (sps, fitted)), is_flipped, read, found))
    score, is_flipped, read, found = max(readings, key=lambda reading: reading[0])
    if score > _CLEAR_PROBES:
        return Identified(found, _clock_from_probes(read, found, sps), is_flipped, True)
    _, _, read, found = readings[0]
    if not is_whole(read, fitted, found):
        return None
    fitted = fitted if abs(fitted / sps - 1) > _LEAST_SURE_ERROR else sps
    # Above 0 dB the data tells the clock ten times as exactly as the preamble, whatever the carrier's phase does.
    data = read[max(round(found.position + len(PREAMBLE) * fitted), 0) :]
    exact = exact_sps(data, fitted, found.frequency / fitted) if len(data) >= len(PREAMBLE) * fitted else None
    return Identified(found, exact or fitted, is_mirrored, False)


def _probe_score(samples: np.ndarray, found: Detection, choices: tuple[float, ...]) -> float:
    """Of a segment after this preamble or after a second one, at the best of some sps."""
    history = History()
    history.append(samples)
    starts = (
        Track.at_preamble(history, sps, found).moved(count * len(PREAMBLE)) for sps in choices for count in (0.5, 1.5)
    )
    return max(sound(start).score for start in starts) if found.score else 0.0


def _clock_from_probes(samples: np.ndarray, found: Detection, sps: float) -> float:
    scores = np.array([_probe_score(samples, found, (sps * (1 + error),)) for error in _PROBE_CLOCK_ERRORS])
    if scores.max() < _LEAST_PROBE_GAIN * scores[np.abs(_PROBE_CLOCK_ERRORS) < 3e-4].max():
        return sps
    weights = np.maximum(scores - scores.max() / 2, 0)
    return float(sps * (1 + weights @ _PROBE_CLOCK_ERRORS / weights.sum()))


def is_whole(samples: np.ndarray, sps: float, found: Detection) -> bool:
    """A strong signal that is read wrongly scores high too, but only on some quarters of the preamble."""
    if found.score < SURE_SCORE:
        return False
    times = found.position + np.arange(len(PREAMBLE)) * sps
    symbols = matched_filter(samples, sps, times, (found.position, 0.0, found.frequency / sps, 0.0))
    quarters = np.abs((symbols * PREAMBLE.conj()).reshape(4, -1).sum(axis=1))
    return bool(quarters.min() > _LEAST_CHIRP_RATIO * quarters.mean())


def fit_clock(samples: np.ndarray, sps: float) -> tuple[float, Detection]:
    """The sps near this one at which a preamble fits best, if that is clearly better."""

    def fit(steps: float) -> tuple[float, Detection]:
        changed = sps * (1 + steps * _CLOCK_STEP)
        return changed, best_preamble(samples, changed)

    fits = {steps: fit(steps) for steps in (0, -1, 1)}
    if max(fits, key=lambda steps: fits[steps][1].score):
        fits = {steps: fit(steps) for steps in range(-_CLOCK_STEPS, _CLOCK_STEPS + 1)}
    peak = max(fits, key=lambda steps: (fits[steps][1].score, -abs(steps)))
    if abs(peak) == _CLOCK_STEPS and LEAST_SPS <= fits[peak][0] <= MOST_SPS:  # The best lies further on.
        return fit_clock(samples, fits[peak][0])
    # Unlike the score, the share of the power that the preamble explains has a parabola for its peak.
    shares = [-math.expm1(-fits.get(peak + side, fits[peak])[1].score / len(PREAMBLE)) for side in (-1, 0, 1)]
    best = fit(peak + vertex(np.array(shares), 1))
    return best if best[1].score > fits[0][1].score + _LEAST_GAIN_IN_SCORE else fits[0]


def best_preamble(samples: np.ndarray, sps: float) -> Detection:
    """The one with the highest score, which is 0 if there is none."""
    search = Acquisition(sps)
    return max(search.push(samples) + search.flush(), key=lambda found: found.score, default=Detection(0.0, 0.0, 0.0))


def looks_mirrored(samples: np.ndarray, sps: float) -> bool:
    """Mirroring swaps a preamble's two chirps.

    A score alone does not tell. A strong mirrored preamble passes for half of a true one, and two in a row
    hold a whole mirrored one in their middle. So the chirps on either side of the best fit are measured too.
    """
    straight, mirrored = best_preamble(samples, sps), best_preamble(samples.conj(), sps)
    fits_mirrored = mirrored.score > straight.score
    found, samples = (mirrored, samples.conj()) if fits_mirrored else (straight, samples)
    if found.score < SURE_SCORE:
        return False
    times = found.position + np.arange(-len(PREAMBLE), 2 * len(PREAMBLE)) * sps
    symbols = matched_filter(samples, sps, times, (found.position, 0.0, found.frequency / sps, 0.0))
    sizes = np.abs((symbols * np.tile(PREAMBLE, 3).conj()).reshape(6, -1).sum(axis=1))
    if sizes[2:4].min() < _LEAST_CHIRP_RATIO * sizes[2:4].max():
        return False
    # The fit is the middle of two preambles if it has one more chirp on each side.
    size = sizes[2:4].mean()
    as_middle, as_whole = sizes[1] + sizes[4], max(sizes[:2].sum(), sizes[4:].sum(), size)
    return bool(fits_mirrored != (as_middle > as_whole))
