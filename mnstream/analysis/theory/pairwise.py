"""How likely one codeword of a CCDM code is to beat the one that was sent."""

import numpy as np
from scipy.special import gammaln, ndtr

from mnstream.shaping.weights import prior_llr


def pairwise_errors(h: int, weight: int, input_weight: int, sent: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """`pairwise_error_probability` for arrays of output weights and noise variances, which broadcast."""
    hits = np.arange(max(0, input_weight + weight - h), min(input_weight, weight) + 1)
    ways = _log_binomial(weight, hits) + _log_binomial(h - weight, input_weight - hits)
    mean = np.asarray(2 * sent / variance)[..., None]
    margin = mean + (input_weight - 2 * hits) * prior_llr(h, weight)
    # With no transmitted bit to tell the two words apart, a tie goes to the competitor.
    lost = np.where(mean > 0, ndtr(-margin / np.sqrt(2 * np.maximum(mean, 1e-300))), margin <= 0)
    return np.asarray(lost @ np.exp(ways - _log_binomial(h, input_weight)))


def _log_binomial(n: int, k: np.ndarray | int) -> np.ndarray:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
