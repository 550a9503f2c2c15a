"""Equalising a channel whose echoes fade, from runs of known symbols at even intervals.

Each tap's course over a stretch of symbols is a sum of slow complex sines. Their weights are estimated by
linear MMSE from the samples that the known runs reach, with the unknown symbols counted as noise. The prior,
a delay profile times a Doppler spectrum, is learnt on the way (MacKay, 1992). Each run of unknown symbols is
then detected by linear MMSE, which also gives every symbol its own signal-to-noise ratio.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads a subpackage on first use, which keeps the start short.

_PERIOD_IN_STRETCHES = 1.5  # Of the sines, so that the two ends of a stretch are not tied.
_LEAST_TAP, _LEAST_SINE = 3e-4, 2e-3  # Shares of the prior, so that a path that appears is noticed.
_MEMORY = 0.7
_FIRST_ROUNDS, _ROUNDS = 4, 2


class Equalized(NamedTuple):
    """A stretch's symbols at unit gain. Known ones are 0."""

    symbols: np.ndarray
    snr: np.ndarray  # Linear, for each.
    responses: np.ndarray  # (known runs, taps), in units of the noise's amplitude.


class FadingEqualizer:
    """For stretches that start and end with one of the runs of `known` symbols at `places`, each (runs, length)."""

    def __init__(self, places: np.ndarray, known: np.ndarray, reach: int) -> None:
        self._length, self._reach, self._middles = int(places[-1, -1]) + 1, reach, places[:, places.shape[1] // 2]
        self._lags, period = np.arange(-reach, reach + 1), _PERIOD_IN_STRETCHES * self._length
        fastest = int(0.35 * period / (places[1, 0] - places[0, 0]))
        self._sines = np.exp(
            2j * np.pi / period * np.outer(np.arange(self._length), np.arange(-fastest, fastest + 1))
        ).astype(np.complex64)
        sent, is_unknown = (
            np.zeros(self._length + 2 * reach, np.complex64),
            np.ones(self._length + 2 * reach, np.float32),
        )
        sent[places + reach], is_unknown[places + reach] = known, 0
        sources = np.arange(self._length)[:, None] - self._lags + reach
        self._known = sent[sources]
        self._rows = np.flatnonzero(is_unknown[sources].sum(axis=1) < 1.5 * reach)
        self._unknown = is_unknown[sources][self._rows]
        self._design = (self._known[self._rows, :, None] * self._sines[self._rows, None, :]).reshape(
            len(self._rows), -1
        )
        self._gaps = places[:-1, -1:] + 1 + np.arange(places[1, 0] - places[0, -1] - 1)
        self.reset()

    def reset(self) -> None:
        """Forget the channel."""
        self._profile, self._spectrum = (np.full(size, 1 / size) for size in (len(self._lags), self._sines.shape[1]))
        self._noise, self._power = 0.3, 0.0

    def equalize(self, received: np.ndarray) -> Equalized:
        """One stretch, at any gain."""
        received = np.nan_to_num(received, posinf=0, neginf=0)
        power, is_first = float(np.mean(np.abs(received.astype(complex)) ** 2)) + 1e-30, not self._power
        if is_first or not 1e-3 < power / self._power < 1e3:
            self.reset()
            self._power, is_first = power, True
        received = (received / np.sqrt(self._power)).astype(np.complex64)
        before: tuple[Any, ...] = (self._profile, self._spectrum, self._noise)
        taps = None
        for _ in range(_FIRST_ROUNDS if is_first else _ROUNDS):
            taps, errors, learnt = self._estimate(received[self._rows], taps)
            memory = 0.0 if is_first else _MEMORY
            self._profile, self._spectrum = (memory * before[at] + (1 - memory) * learnt[at] for at in range(2))
            # From a poor start, the noise has to come down by decades.
            self._noise = before[2] ** memory * learnt[2] ** (1 - memory)
        assert taps is not None
        symbols, snr = self._detect(received - (taps * self._known).sum(axis=1), taps, errors)
        return Equalized(symbols, snr, taps[self._middles] / np.sqrt(self._noise))

    def _estimate(
        self, received: np.ndarray, taps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, tuple[Any, ...]]:
        """Each tap at each time, the power of their errors at each time, and the prior and noise that fit best."""
        profile = np.maximum(self._profile, _LEAST_TAP * self._profile.sum() * min(10 * self._noise, 1))
        prior = np.outer(profile, np.maximum(self._spectrum, _LEAST_SINE))
        powers = profile if taps is None else np.abs(taps[self._rows]) ** 2 + 0.05 * profile
        variances = self._noise + (self._unknown * powers).sum(axis=1)
        scales = np.sqrt(prior).ravel().astype(np.float32)
        design = self._design * scales * (variances[:, None] ** -0.5).astype(np.float32)
        covariance = scipy.linalg.cho_solve(
            scipy.linalg.cho_factor((design.conj().T @ design).astype(complex) + np.eye(len(scales))),
            np.eye(len(scales)),
        )
        weights = (covariance @ (design.conj().T @ (received / np.sqrt(variances))) * scales).reshape(prior.shape)
        learnt = np.maximum(1 - covariance.diagonal().real, 1e-6).reshape(prior.shape)  # How far the data fixes each.
        ratios = np.abs(weights) ** 2 / prior
        spectrum = np.maximum(self._spectrum, _LEAST_SINE) * ratios.sum(axis=0) / learnt.sum(axis=0)
        spectrum = np.convolve(spectrum, [0.15, 0.7, 0.15], "same")
        residuals = np.abs(received - self._design @ weights.ravel().astype(np.complex64)) ** 2 / (
            1 - learnt.sum() / len(received)
        )
        noise = max(
            float(np.average(residuals - variances + self._noise, weights=variances**-2)), 0.15 * self._noise, 1e-4
        )
        own = (covariance * np.outer(scales, scales)).reshape(*prior.shape, *prior.shape).trace(axis1=0, axis2=2)
        errors = ((self._sines @ own) * self._sines.conj()).sum(axis=1).real
        fitted = (profile * ratios.sum(axis=1) / learnt.sum(axis=1) + 1e-9, spectrum / (spectrum.sum() + 1e-30), noise)
        return self._sines @ weights.T.astype(np.complex64), errors, fitted

    def _detect(self, received: np.ndarray, taps: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From samples that the known symbols have been taken out of."""
        (gaps, size), reach = self._gaps.shape, self._reach
        rows = self._gaps[:, :1] + np.arange(-reach, size + reach)
        scales = (self._noise + errors[rows]) ** -0.5
        matrices = np.zeros((gaps, size + 2 * reach, size), np.complex64)
        for tap in range(len(self._lags)):
            matrices[:, np.arange(size) + tap, np.arange(size)] = (
                taps[rows[:, tap : tap + size], tap] * scales[:, tap : tap + size]
            )
        adjoints = matrices.conj().transpose(0, 2, 1)
        covariances = np.linalg.inv(adjoints @ matrices + np.eye(size, dtype=np.float32))
        means = (covariances @ (adjoints @ (received[rows] * scales).astype(np.complex64)[..., None]))[..., 0]
        left = np.clip(covariances.diagonal(axis1=1, axis2=2).real, 1e-5, 1 - 1e-5)
        symbols, snr = np.zeros(self._length, np.complex64), np.zeros(self._length, np.float32)
        symbols[self._gaps], snr[self._gaps] = means / (1 - left), 1 / left - 1
        return symbols, snr
