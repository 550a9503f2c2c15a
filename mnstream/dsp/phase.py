"""The phase of a wandering carrier, from votes at known symbols.

The phase is a random walk, and the belief about it a Tikhonov density, held as one complex number that is
passed forwards and backwards (Colavolpe, Barbieri and Caire, 2005).
"""

import numpy as np

from mnstream.support.compiled import brief_kernel

# Radians² per symbol, from a steady carrier to a walk of 2°.
_WALKS = np.array([1e-7, 2e-6, 2e-5, 1e-4, 3e-4, 1.2e-3])
_ROUGHER_BY = 1.0  # The log-likelihood that each rougher walk must gain.


@brief_kernel
def _beliefs(votes: np.ndarray, places: np.ndarray, walk: float) -> np.ndarray:
    """At each vote, the belief from all the others."""
    beliefs, belief = np.empty(len(votes), np.complex128), 0j
    for at in range(len(votes)):
        belief /= 1 + walk * (places[at] - places[max(at - 1, 0)]) * abs(belief)
        beliefs[at], belief = belief, belief + votes[at]
    belief = 0j
    for at in range(len(votes) - 1, -1, -1):
        belief /= 1 + walk * (places[min(at + 1, len(votes) - 1)] - places[at]) * abs(belief)
        beliefs[at], belief = beliefs[at] + belief, belief + votes[at]
    return beliefs


@brief_kernel
def follow_phase(received: np.ndarray, known: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each known symbol, a unit phasor from all the others, and the belief from all with its own.

    The walk is the one that predicts the symbols best.
    """
    votes, power = np.empty(len(known), np.complex128), 1e-30
    for at in range(len(known)):
        votes[at], power = received[at] * np.conj(known[at]), power + abs(received[at]) ** 2 / len(known)
    # Neighbours have nearly the same phase, whatever the walk.
    signal = min(
        max((votes[1:] * np.conj(votes[:-1])).sum().real / max(len(votes) - 1, 1), 0.05 * power), 0.999 * power
    )
    votes *= 2 * np.sqrt(signal) / (power - signal)
    best, highest = votes, -np.inf
    for number in range(len(_WALKS)):
        beliefs, score = _beliefs(votes, places, _WALKS[number]), -_ROUGHER_BY * number
        for at in range(len(votes)):
            score += (votes[at] * np.conj(beliefs[at])).real / (abs(beliefs[at]) + 1e-30)
        if score > highest:
            best, highest = beliefs, score
    return best / (np.abs(best) + 1e-30), best + votes
