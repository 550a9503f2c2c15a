"""How long a chain's tail must be.

Extra checks at a chain's end would constrain the message. So the end stays open: the encoder runs on with
known inputs. The last message bits are then protected only by the ones that each causes in the tail.
"""

import numpy as np
from scipy.special import ndtr

from mnstream.codes.code import Code
from mnstream.codes.coupling import DECIDED_LLR, MAX_TAIL
from mnstream.codes.recursion import Recursion
from mnstream.support.arrays import ceil_div

_UNDECIDED_PER_CHAIN = 1e-3
# Of the LLR that those ones are worth, BP near its threshold gathers this share for each position of the tail,
# down to the least. Both are fitted to the tails of sc-25600.
_BP_SHARE, _LEAST_BP_SHARE = 0.83, 0.35
_LONGEST_TAIL_SPANS = 4  # Times memory + 1.
_RATES_TRIED = 50


def choose_tails(code: Code) -> tuple[tuple[int, int], ...]:
    """(least k, positions) by falling k, such that the last bits are decided at any Es/N0 that carries k bits."""
    assert code.profile and code.circulants and code.coupling
    size = code.circulants.size
    longest = min(_LONGEST_TAIL_SPANS * (code.coupling.memory + 1), MAX_TAIL)
    weights = _impulse_weights(code, longest) * np.maximum(_BP_SHARE ** np.arange(longest + 1), _LEAST_BP_SHARE)
    order = np.concatenate([np.arange(group.first, group.first + group.size) for group in code.profile.groups])
    # However strong the signal, an input cannot be decoded until enough of its checks have been sent.
    positions, tails = ceil_div(2 * code.coupling.memory, 3), {}
    for k in np.linspace(code.profile.largest_k, code.profile.least_k, _RATES_TRIED).astype(int).tolist():
        used = order if code.profile.groups[0].matched else order[:k]
        counts = np.bincount(used // size, minlength=len(weights))
        rate = min(k / code.n, 0.99)
        esn0 = max((4**rate - 1) / 2, -np.log(2) * np.log(1 - rate))  # Within 1 dB below BPSK's Shannon limit.
        mean_llr = 4 * esn0 * weights
        undecided = counts @ ndtr((DECIDED_LLR - mean_llr) / np.sqrt(2 * mean_llr + 1e-9))
        # A base matrix with light codewords has a floor, which no tail lowers.
        enough = undecided <= max(_UNDECIDED_PER_CHAIN, 2 * undecided.min())
        positions = max(positions, int(enough.argmax()))
        tails[positions] = k
    tails[positions] = 0
    return tuple((least_k, length) for length, least_k in tails.items())


def _impulse_weights(code: Code, longest: int) -> np.ndarray:
    """(input block columns, tail length): the ones that are sent for a single 1 in a chain's last message."""
    assert code.circulants
    recursion, weights = Recursion(code), []
    for first in range(0, code.h, code.circulants.size):
        recursion.reset()
        words = np.zeros((longest + 1, code.h), np.uint8)
        words[0, first] = 1
        weights.append(np.cumsum([int(recursion.push(word).sum()) for word in words]))
    return np.array(weights)
