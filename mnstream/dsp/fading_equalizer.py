"""Equalising a channel whose echoes fade, from runs of known symbols at even intervals.

Each tap's course over a stretch of symbols is a sum of slow complex sines. Their weights are estimated by
linear MMSE from the samples that the known runs reach, with the unknown symbols counted as noise. The prior,
a delay profile times a Doppler spectrum, is learnt on the way (MacKay, 1992). Each run of unknown symbols is
then detected by linear MMSE, which also gives every symbol its own signal-to-noise ratio.

Both steps take each symbol's mean and variance. So what a decoder has learnt of the symbols improves both
(Tüchler, Singer and Koetter, 2002).
"""

from typing import NamedTuple

import numpy as np
import scipy  # It loads a subpackage on first use, which keeps the start short.

_PERIOD_IN_STRETCHES = 1.5  # Of the sines, so that the two ends of a stretch are not tied.
_LEAST_TAP, _LEAST_SINE = 3e-4, 2e-3  # Shares of the prior, so that a path that appears is noticed.
_MEMORY = 0.7
_LEAST_VARIANCE = np.float32(2e-3)  # Of a symbol. The filter's gain for a surer one would be lost in rounding.
_FIRST_ROUNDS, _ROUNDS = 4, 2


class _Prior(NamedTuple):
    profile: np.ndarray  # Power by delay,
    spectrum: np.ndarray  # and its share by Doppler shift.
    noise: float


class _Evidence(NamedTuple):
    """The samples that a channel is estimated from."""

    rows: np.ndarray  # Their times.
    variances: np.ndarray  # (rows, taps), of the symbols that reach each.
    design: np.ndarray  # (rows, taps · sines): what each weight adds to each.


class Equalized(NamedTuple):
    """A stretch's symbols at unit gain. Known ones are 0."""

    symbols: np.ndarray
    snr: np.ndarray  # Linear, for each.
    responses: np.ndarray  # (known runs, taps), in units of the noise's amplitude.
    # What `refine` starts from.
    received: np.ndarray
    taps: np.ndarray
    prior: _Prior


class FadingEqualizer:
    """For stretches that start and end with one of the runs of `known` symbols at `places`, each (runs, length)."""

    def __init__(self, places: np.ndarray, known: np.ndarray, reach: int) -> None:
        self._length, self._reach, self._middles = int(places[-1, -1]) + 1, reach, places[:, places.shape[1] // 2]
        self._lags, period = np.arange(-reach, reach + 1), _PERIOD_IN_STRETCHES * self._length
        fastest = int(0.35 * period / (places[1, 0] - places[0, 0]))
        self._sines = np.exp(
            2j * np.pi / period * np.outer(np.arange(self._length), np.arange(-fastest, fastest + 1))
        ).astype(np.complex64)
        self._gaps = places[:-1, -1:] + 1 + np.arange(places[1, 0] - places[0, -1] - 1)
        self._means, self._variances = np.zeros(self._length, np.complex64), np.ones(self._length, np.float32)
        self._means[places], self._variances[places] = known, 0
        near_known = np.flatnonzero(self._by_tap(self._variances, 1).sum(axis=1) < 1.5 * reach)
        self._from_known = self._evidence(self._means, self._variances, near_known)
        self.reset()

    def reset(self) -> None:
        """Forget the channel."""
        profile, spectrum = (np.full(size, 1 / size) for size in (len(self._lags), self._sines.shape[1]))
        self._prior, self._power = _Prior(profile, spectrum, 0.3), 0.0

    def equalize(self, received: np.ndarray) -> Equalized:
        """The next stretch, at any gain."""
        received = np.nan_to_num(received, posinf=0, neginf=0)
        power, is_first = float(np.mean(np.abs(received.astype(complex)) ** 2)) + 1e-30, not self._power
        if is_first or not 1e-3 < power / self._power < 1e3:
            self.reset()
            self._power, is_first = power, True
        received = (received / np.sqrt(self._power)).astype(np.complex64)
        before, memory, taps = self._prior, 0.0 if is_first else _MEMORY, None
        for _ in range(_FIRST_ROUNDS if is_first else _ROUNDS):
            taps, errors, fitted = self._estimate(received, self._from_known, self._prior, taps)
            self._prior = _blend(before, fitted, memory)
        assert taps is not None
        return self._detect(received, taps, errors, self._prior, self._means, self._variances)

    def refine(self, earlier: Equalized, means: np.ndarray, variances: np.ndarray) -> Equalized:
        """An earlier stretch again, from each symbol's mean and variance. Its own are left out of its result."""
        is_unknown = self._variances > 0
        means, variances = np.where(is_unknown, means, self._means), variances * self._variances
        evidence = self._evidence(means, variances, np.arange(self._length))
        taps, errors, fitted = self._estimate(earlier.received, evidence, earlier.prior, earlier.taps)
        return self._detect(earlier.received, taps, errors, _blend(earlier.prior, fitted, _MEMORY), means, variances)

    def _by_tap(self, values: np.ndarray, outside: float) -> np.ndarray:
        """(times, taps): the value of the symbol that each tap brings to each sample."""
        padded = np.pad(values, self._reach, constant_values=outside)
        return np.lib.stride_tricks.sliding_window_view(padded, len(self._lags))[:, ::-1]

    def _evidence(self, means: np.ndarray, variances: np.ndarray, rows: np.ndarray) -> _Evidence:
        design = self._by_tap(means, 0)[rows, :, None] * self._sines[rows, None, :]
        return _Evidence(rows, self._by_tap(variances, 1)[rows], design.reshape(len(rows), -1))

    def _estimate(
        self, received: np.ndarray, evidence: _Evidence, prior: _Prior, taps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, _Prior]:
        """Each tap at each time, the power of their errors at each time, and the prior that fits best."""
        profile = np.maximum(prior.profile, _LEAST_TAP * prior.profile.sum() * min(10 * prior.noise, 1))
        spectrum, received = np.maximum(prior.spectrum, _LEAST_SINE), received[evidence.rows]
        expected = np.outer(profile, spectrum)  # The power of each weight.
        powers = profile if taps is None else np.abs(taps[evidence.rows]) ** 2 + 0.05 * profile
        variances = prior.noise + (evidence.variances * powers).sum(axis=1)
        scales = np.sqrt(expected).ravel().astype(np.float32)
        design = evidence.design * scales * (variances[:, None] ** -0.5).astype(np.float32)
        root = _inverse_root(design, complex)  # The scaled weights' errors have the covariance root·rootᴴ.
        whitened = (received / np.sqrt(variances)).astype(np.complex64)
        weights = (root @ (whitened.conj() @ design @ root).conj() * scales).reshape(expected.shape)

        learnt = np.maximum(1 - np.vecdot(root, root).real, 1e-6).reshape(weights.shape)  # How far each is known.
        ratios = np.abs(weights) ** 2 / expected
        spectrum = np.convolve(spectrum * ratios.sum(axis=0) / learnt.sum(axis=0), [0.15, 0.7, 0.15], "same")
        residuals = np.abs(received - evidence.design @ weights.ravel().astype(np.complex64)) ** 2
        residuals /= 1 - learnt.sum() / len(received)
        noise = float(np.average(residuals - variances + prior.noise, weights=variances**-2))
        fitted = _Prior(
            profile * ratios.sum(axis=1) / learnt.sum(axis=1) + 1e-9,
            spectrum / (spectrum.sum() + 1e-30),
            max(noise, 0.15 * prior.noise, 1e-4),
        )
        by_tap = (root * scales[:, None]).reshape(*weights.shape, -1)
        own = (by_tap @ by_tap.conj().transpose(0, 2, 1)).sum(axis=0)
        errors = ((self._sines @ own) * self._sines.conj()).sum(axis=1).real
        return self._sines @ weights.T.astype(np.complex64), errors, fitted

    def _detect(
        self,
        received: np.ndarray,
        taps: np.ndarray,
        errors: np.ndarray,
        prior: _Prior,
        means: np.ndarray,
        variances: np.ndarray,
    ) -> Equalized:
        (gaps, size), reach = self._gaps.shape, self._reach
        rows = self._gaps[:, :1] + np.arange(-reach, size + reach)
        scales = (prior.noise + errors[rows]) ** -0.5
        unexplained = (received - (taps * self._by_tap(means, 0)).sum(axis=1))[rows] * scales
        matrices = np.zeros((gaps, size + 2 * reach, size), np.complex64)
        for tap in range(len(self._lags)):
            matrices[:, np.arange(size) + tap, np.arange(size)] = (
                taps[rows[:, tap : tap + size], tap] * scales[:, tap : tap + size]
            )
        # In units of each symbol's deviation, the errors after the filter have the covariance root·rootᴴ.
        deviations = np.sqrt(np.maximum(variances[self._gaps], _LEAST_VARIANCE))
        matrices *= deviations[:, None]
        roots = np.array([_inverse_root(matrix, np.complex64) for matrix in matrices])
        left = np.clip(np.vecdot(roots, roots).real, 1e-5, 1 - 1e-5)
        matched = (unexplained.conj().astype(np.complex64)[:, None] @ matrices @ roots).conj()
        changes = (matched @ roots.transpose(0, 2, 1))[:, 0] * deviations / (1 - left)
        symbols, snr = np.zeros(self._length, np.complex64), np.zeros(self._length, np.float32)
        symbols[self._gaps], snr[self._gaps] = means[self._gaps] + changes, (1 / left - 1) / deviations**2
        return Equalized(symbols, snr, taps[self._middles] / np.sqrt(prior.noise), received, taps, prior)


def _inverse_root(matrix: np.ndarray, precision: type) -> np.ndarray:
    """The triangular R with R·Rᴴ = (I + MᴴM)⁻¹, for a complex64 M."""
    # The transposes suit LAPACK's order in memory, and conjugate the result.
    gram = scipy.linalg.blas.cherk(1.0, matrix.T).astype(precision, copy=False)
    factorize, invert = scipy.linalg.get_lapack_funcs(("potrf", "trtri"), (gram,))
    for power in range(10):  # On a signal without noise, rounding can swamp the identity.
        factor, has_failed = factorize(gram + np.eye(len(gram), dtype=np.float32, order="F") * 16**power)
        if not has_failed:
            break
    return np.asarray(invert(factor, overwrite_c=True)[0].conj())


def _blend(before: _Prior, fitted: _Prior, memory: float) -> _Prior:
    """From a poor start the noise has to come down by decades, so its mean is geometric."""
    return _Prior(
        memory * before.profile + (1 - memory) * fitted.profile,
        memory * before.spectrum + (1 - memory) * fitted.spectrum,
        before.noise**memory * fitted.noise ** (1 - memory),
    )
