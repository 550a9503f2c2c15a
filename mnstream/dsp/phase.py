"""The phase of a wandering carrier, from votes at known symbols.

The phase is a random walk, and the belief about it a Tikhonov density, held as one complex number that is
passed forwards and backwards (Colavolpe, Barbieri and Caire, 2005).
"""

import math

import numpy as np

from mnstream.dsp.correlation import energy_of
from mnstream.dsp.oscillator import rotate
from mnstream.support.compiled import brief_kernel, inline, pointer

# Radians² per symbol, from a steady carrier to a walk of 2°.
_WALKS = np.array([1e-7, 2e-6, 2e-5, 1e-4, 3e-4, 1.2e-3])
_ROUGHER_BY = 1.8  # The log-likelihood that each rougher walk must gain.
_BACK, _LANES = 8, 16  # A lane for each walk going forwards, and from _BACK on going backwards.
# Where the lanes' fields start in one array. The belief's real part is first, and _OUT has both parts before a vote.
_IMAG, _SIZE, _WALK, _SCORE, _RATIO, _OUT, _, _FIELDS = range(_LANES, 9 * _LANES, _LANES)
_SHORT_RUN = 500  # Symbols. Within so few, a slope of the phase is more likely noise than frequency.


@inline
def _pass_beliefs(
    votes: np.ndarray, places: np.ndarray, state: np.ndarray, beliefs: np.ndarray, scores: np.ndarray
) -> None:
    """Before each vote, the belief from those before it, and from those after. `scores` are log-likelihoods.

    Each step waits for the last, so all walks and both directions go side by side, in the lanes of a vector.
    """
    last, lanes, kept = len(votes) - 1, pointer(state), pointer(beliefs)
    for lane in range(_LANES):
        lanes[_WALK + lane], lanes[_RATIO + lane] = _WALKS[min(lane % _BACK, len(_WALKS) - 1)], 1
    for at in range(len(votes)):
        gaps = places[at] - places[at - (at > 0)], places[last - at + (at > 0)] - places[last - at]
        ahead, behind = votes[at], votes[last - at]
        for lane in range(_LANES):
            is_back, size = lane >= _BACK, lanes[_SIZE + lane]
            kept_share = 1 / (1 + lanes[_WALK + lane] * (gaps[1] if is_back else gaps[0]) * size)
            real, imag = lanes[lane] * kept_share, lanes[_IMAG + lane] * kept_share
            lanes[_OUT + lane], lanes[_OUT + _IMAG + lane] = real, imag
            real += behind.real if is_back else ahead.real
            imag += behind.imag if is_back else ahead.imag
            before, after = size * kept_share, math.sqrt(real * real + imag * imag)
            lanes[lane], lanes[_IMAG + lane], lanes[_SIZE + lane] = real, imag, after
            # ln I0(x) is nearly x − ½·ln(x + 0.16). One logarithm serves many votes.
            lanes[_SCORE + lane] += after - before
            lanes[_RATIO + lane] *= (after + 0.16) / (before + 0.16)
        for lane in range(2 * _LANES):
            kept[2 * _LANES * at + lane] = lanes[_OUT + lane]
        for lane in range(len(_WALKS) if at % 16 == 15 or at == last else 0):
            scores[lane] += lanes[_SCORE + lane] - 0.5 * math.log(lanes[_RATIO + lane])
            lanes[_SCORE + lane], lanes[_RATIO + lane], lanes[_RATIO + _BACK + lane] = 0, 1, 1


@inline
def _size(value: complex) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@brief_kernel
def follow_phase(received: np.ndarray, known: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each known symbol, a unit phasor from all the others, and the belief from all with its own.

    The walk is the one that predicts the symbols best.
    """
    votes = np.empty(len(known), np.complex128)
    power = 1e-30
    agreement = 0.0  # Neighbours have nearly the same phase, whatever the walk.
    for at in range(len(known)):
        votes[at] = received[at] * np.conj(known[at])
        power += _size(votes[at]) ** 2 / len(known)
        if at:
            agreement += (votes[at] * np.conj(votes[at - 1])).real / (len(known) - 1)
    signal = min(max(agreement, 0.05 * power), 0.999 * power)
    for at in range(len(known)):
        votes[at] *= 2 * math.sqrt(signal) / (power - signal)
    return phase_from_votes(votes, places)


@brief_kernel
def phase_from_votes(votes: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same from votes that are weighed already, so that a phase θ has the log-likelihood Re(vote·exp(−jθ))."""
    beliefs, scores = np.empty((len(votes), 2, _LANES)), -_ROUGHER_BY * np.arange(len(_WALKS))
    _pass_beliefs(votes, places, np.zeros(_FIELDS), beliefs, scores)
    best = scores.argmax()
    phasors, whole = np.empty(len(votes), np.complex128), np.empty(len(votes), np.complex128)
    for at in range(len(votes)):
        forward, backward = beliefs[at, :, best], beliefs[len(votes) - 1 - at, :, _BACK + best]
        others = complex(forward[0] + backward[0], forward[1] + backward[1])
        phasors[at], whole[at] = others * (1 / (_size(others) + 1e-30)), others + votes[at]
    return phasors, whole


def turn_by_pilots(symbols: np.ndarray, places: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Complex64 symbols at phase 0 and unit power, by the known ones among them alone."""
    turned = symbols.copy()
    if len(symbols) > _SHORT_RUN and (slope := _clear_slope(symbols[places] * known.conj(), places)):
        rotate(turned, np.arange(len(symbols)) * (-slope / (2 * np.pi)))
    _turn_back(turned, places, *follow_phase(turned[places], known, places))
    return turned


@brief_kernel
def _turn_back(symbols: np.ndarray, places: np.ndarray, others: np.ndarray, beliefs: np.ndarray) -> None:
    """A known symbol is turned by the others' phase, and the rest by a line from one belief to the next."""
    scale = np.float32(math.sqrt(len(symbols) / energy_of(symbols)))
    values = pointer(symbols)
    for gap in range(len(places) + 1):
        before, after = max(gap - 1, 0), min(gap, len(places) - 1)
        start = np.complex64(beliefs[before] * (1 / (_size(beliefs[before]) + 1e-30)))
        end = np.complex64(beliefs[after] * (1 / (_size(beliefs[after]) + 1e-30)))
        step = (end - start) * np.float32(1 / max(places[after] - places[before], 1))
        origin = places[before]
        for at in range(origin + 1 if gap else 0, places[gap] if gap < len(places) else len(symbols)):
            turn = start + step * np.float32(at - origin)
            values[at] *= np.conj(turn) * (scale / np.sqrt(turn.real**2 + turn.imag**2 + np.float32(1e-30)))
        if gap < len(places):
            values[places[gap]] *= np.conj(others[gap]) * scale


@brief_kernel
def _clear_slope(votes: np.ndarray, places: np.ndarray) -> float:
    """The phase's steady change in radians per symbol, if it is small, and as far as it stands out of the noise."""
    count, mean, middle = len(votes), 0j, 0.0
    for at in range(count):
        mean += votes[at] / count
        middle += places[at] / count
    spread = trend = energy = 0.0
    for at in range(count):
        time, error = places[at] - middle, (votes[at] * np.conj(mean)).imag / (_size(mean) ** 2 + 1e-30)
        spread += time * time
        trend += time * error
        energy += error * error
    slope = trend / spread
    variance = (energy - slope * trend) / (count * spread)
    is_small = abs(slope) * (places[-1] - middle) < 1
    return slope * max(1 - 1.5 * variance / (slope**2 + 1e-60), 0.0) if is_small else 0.0
