"""Trials with one value of noise for each bit, which importance sampling needs."""

from typing import Any

import numpy as np
from scipy.special import expit, ndtr
from typing_extensions import override

from mnstream.analysis.floors.trials import Sent, Trials
from mnstream.analysis.theory.bit_channels import level_magnitudes
from mnstream.codes.code import Code
from mnstream.coding.encoder import encode_words
from mnstream.modulation.bpsk import modulate
from mnstream.modulation.qam import LARGEST_LLR, Qam

_NOISE_STEP = 1 / 64
_NOISE = np.arange(-12, 8, _NOISE_STEP)


def by_bit(trials: Trials) -> Trials:
    """Those of BPSK are so already."""
    if trials.modulation.bits == 1:
        return trials
    return _BitwiseTrials(trials.code, trials.setting, trials.modulation.bits, trials.esn0_db, trials.decoding)


class _BitwiseTrials(Trials):
    """QAM as independent binary channels, one for each level. A bit's noise picks a quantile of that level's LLRs.

    This leaves out that the bits of one dimension share their noise. Those of a light codeword seldom lie in one.
    It also leaves out that errors go to neighbouring amplitudes, so too many wrong words show a wrong composition.
    """

    def __init__(self, code: Code, setting: int, bits: int, esn0_db: float, decoding: dict[str, Any]) -> None:
        super().__init__(code, setting, bits, esn0_db, decoding)
        assert isinstance(self.modulation, Qam)
        self.dimensions, self._levels = code.n, np.empty(code.n, np.int32)
        self._levels[self.modulation.places] = np.arange(len(self.modulation.places))[:, None]
        levels = level_magnitudes(self.modulation, esn0_db, nodes=40_001)
        self._quantiles = np.array([_quantiles(*level) for level in levels], np.float32)

    @property
    @override
    def margins(self) -> np.ndarray:
        return np.asarray(-_NOISE[(self._quantiles < 0).sum(axis=1)][self._levels].clip(max=-0.1), np.float32)

    @override
    def send(self, words: np.ndarray) -> Sent:
        return Sent(words, modulate(encode_words(self.code, words, np.full(len(words), self._filled))))

    @override
    def llrs(self, sent: Sent, noise: np.ndarray) -> np.ndarray:
        steps = ((noise - np.float32(_NOISE[0] - _NOISE_STEP / 2)) / np.float32(_NOISE_STEP)).astype(np.int32)
        places = steps.clip(0, len(_NOISE) - 1) + self._levels * len(_NOISE)
        return np.asarray(self._quantiles.take(places) * sent.values)


def _quantiles(magnitudes: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The LLR of a sent 0 at each value of _NOISE. An LLR of size m has the wrong sign once in 1 + e^m."""
    values = np.concatenate([-magnitudes, magnitudes])
    order = np.argsort(values)
    below = np.cumsum((np.tile(masses, 2) * expit(values))[order])
    return np.asarray(np.interp(ndtr(_NOISE), below, values[order]).clip(-LARGEST_LLR, LARGEST_LLR))
