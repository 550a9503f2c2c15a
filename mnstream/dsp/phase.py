"""The phase of a wandering carrier, from votes at known symbols.

The phase is a random walk, and the belief about it a Tikhonov density, held as one complex number that is
passed forwards and backwards (Colavolpe, Barbieri and Caire, 2005).
"""

import math

import numpy as np

from mnstream.support.compiled import brief_kernel, inline

# Radians² per symbol, from a steady carrier to a walk of 2°.
_WALKS = np.array([1e-7, 2e-6, 2e-5, 1e-4, 3e-4, 1.2e-3])
_ROUGHER_BY = 1.8  # The log-likelihood that each rougher walk must gain.


@brief_kernel
def _beliefs(votes: np.ndarray, places: np.ndarray, walks: np.ndarray, beliefs: np.ndarray, scores: np.ndarray) -> None:
    """For each walk: at each vote the belief from all the others, and the log-likelihood of the votes."""
    last = len(votes) - 1
    for row in range(len(walks)):
        forward = backward = 0j
        for at in range(len(votes)):
            forward *= 1 / (1 + walks[row] * (places[at] - places[at - (at > 0)]) * _size(forward))
            backward *= 1 / (1 + walks[row] * (places[last - at + (at > 0)] - places[last - at]) * _size(backward))
            beliefs[row, at] += forward
            beliefs[row, last - at] += backward
            before, after = _size(forward), _size(forward + votes[at])
            scores[row] += after - before - 0.5 * math.log((after + 0.16) / (before + 0.16))  # ln I0, nearly.
            forward, backward = forward + votes[at], backward + votes[last - at]


@inline
def _size(value: complex) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


def follow_phase(received: np.ndarray, known: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each known symbol, a unit phasor from all the others, and the belief from all with its own.

    The walk is the one that predicts the symbols best.
    """
    votes = (received * known.conj()).astype(complex)
    power = np.vdot(votes, votes).real / len(votes) + 1e-30
    # Neighbours have nearly the same phase, whatever the walk.
    signal = min(max(np.vdot(votes[:-1], votes[1:]).real / max(len(votes) - 1, 1), 0.05 * power), 0.999 * power)
    return phase_from_votes(votes * (2 * math.sqrt(signal) / (power - signal)), places)


def phase_from_votes(votes: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same from votes that are weighed already, so that a phase θ has the log-likelihood Re(vote·exp(−jθ))."""
    beliefs, scores = np.zeros((len(_WALKS), len(votes)), complex), -_ROUGHER_BY * np.arange(len(_WALKS))
    _beliefs(votes, places, _WALKS, beliefs, scores)
    best = beliefs[scores.argmax()]
    return best / (np.abs(best) + 1e-30), best + votes


def clear_slope(votes: np.ndarray, places: np.ndarray) -> float:
    """The phase's steady change in radians per symbol, if it is small, and as far as it stands out of the noise."""
    mean, times = votes.mean(), places - places.mean()
    errors = (votes * mean.conjugate()).imag / (abs(mean) ** 2 + 1e-30)
    slope = errors @ times / (times @ times)
    variance = np.mean((errors - slope * times) ** 2) / (times @ times)
    return float(slope * max(1 - 1.5 * variance / (slope**2 + 1e-60), 0)) if abs(slope) * times[-1] < 1 else 0.0
