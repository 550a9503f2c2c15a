"""How likely one codeword of a CCDM code is to beat the one that was sent."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr

from mnstream.shaping.weights import prior_llr


def pairwise_errors(h: int, weight: int, input_weight: int, sent: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """`pairwise_error_probability` for arrays of output weights and noise variances, which broadcast."""
    hits = np.arange(max(0, input_weight + weight - h), min(input_weight, weight) + 1)
    ways = log_binomial(weight, hits) + log_binomial(h - weight, input_weight - hits)
    mean = np.asarray(2 * sent / variance)[..., None]
    margin = mean + (input_weight - 2 * hits) * prior_llr(h, weight)
    # With no transmitted bit to tell the two words apart, a tie goes to the competitor.
    lost = np.where(mean > 0, ndtr(-margin / np.sqrt(2 * np.maximum(mean, 1e-300))), margin <= 0)
    return np.asarray(lost @ np.exp(ways - log_binomial(h, input_weight)))


def log_binomial(n: ArrayLike, k: ArrayLike) -> np.ndarray:
    """ln C(n, k), and −∞ where k is out of range."""
    n, k = np.asarray(n), np.asarray(k)
    inside = np.clip(k, 0, n)
    return np.where(k == inside, gammaln(n + 1) - gammaln(inside + 1) - gammaln(n - inside + 1), -np.inf)
