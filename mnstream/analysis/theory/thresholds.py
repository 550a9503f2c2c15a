"""The least Es/N0 at which belief propagation decodes an infinitely long lifting."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mnstream.analysis.theory import density_evolution, pexit
from mnstream.analysis.theory.bit_channels import equivocation_of, gaussian_capacity_db, level_magnitudes
from mnstream.analysis.theory.ensemble import Column, Ensemble, Source, ensemble_of, shaped_ensemble
from mnstream.analysis.theory.limits import equivocation, llr_variance, shannon_limit
from mnstream.analysis.theory.stability import stability_db
from mnstream.channels.memoryless import AWGN, Channel, channel_named
from mnstream.codes.roles import KNOWN
from mnstream.errors import InputError, check_choice, check_count

Method = Literal["pexit", "de"]
HIGHEST_DB = 10.0
_RESOLUTION_DB = {"pexit": 0.001, "de": 0.004}
_LEAST_PROBABILITY, _RESOLUTION_SHARE = 1e-5, 2e-4
_KNOWN_VARIANCE = 256.0  # As good as certain, for both methods.


@dataclass(frozen=True)
class Threshold:
    """All in Es/N0. Below `stability_db`, if there is one, errors remain in a code of any length."""

    rate: float
    threshold_db: float
    shannon_db: float
    stability_db: float | None = None

    @property
    def gap_db(self) -> float:
        """The distance from the Shannon limit."""
        return self.threshold_db - self.shannon_db

    @property
    def ebn0_db(self) -> float:
        """The threshold as Eb/N0."""
        return self.threshold_db - 10 * math.log10(self.rate)


@dataclass(frozen=True)
class ProbabilityThreshold:
    """The highest erasure or crossover probability at which an ensemble decodes, and at which any code does."""

    rate: float
    threshold: float
    shannon: float


class _Evolution:
    """An ensemble on one channel, under one method."""

    def __init__(self, ensemble: Ensemble, method: Method, iterations: int | None, channel: Channel = AWGN) -> None:
        check_choice("method", method, _RESOLUTION_DB)
        if ensemble.qam and channel is not AWGN:
            raise InputError("thresholds of QAM are those of Gaussian noise; leave out --channel")
        self.ensemble, self.method, self.channel = ensemble, method, channel
        self.watched = self.ensemble.watched or len(self.ensemble.columns)
        self.edges = pexit.edges_of_base(self.ensemble.matrix)
        default = pexit.ITERATIONS if method == "pexit" else density_evolution.ITERATIONS
        self.iterations = default if iterations is None else check_count("iterations", iterations, 1, 100_000)

    def run(self, level: float, record: bool = False) -> tuple[bool, np.ndarray]:
        """Whether it converges and, if recorded, each column's mutual information after each iteration."""
        columns, qam = self.ensemble.columns, self.ensemble.qam
        trace = np.zeros((self.iterations if record else 0, len(columns)))
        is_gaussian = self.channel is AWGN and qam is None
        bit_channels = level_magnitudes(qam, level) if qam else [self.channel.magnitudes(level)]
        if self.method == "de":
            densities = [density_evolution.quantize(*each) for each in bit_channels]
            inputs = np.array(
                [
                    _density(column, llr_variance(level) if is_gaussian else densities[column.level])
                    for column in columns
                ]
            )
            grid = density_evolution.grid()
            converged, spent = density_evolution.evolve(grid, self.edges, inputs, self.iterations, trace, self.watched)
            return converged, 1 - trace[:spent]
        # Any other bit channel stands in PEXIT as the Gaussian one that leaves a bit as uncertain.
        variances = (
            [llr_variance(level)]
            if is_gaussian
            else [pexit.variance_with_equivocation(equivocation_of(*each)) for each in bit_channels]
        )
        inputs, table_of, tables = np.zeros(len(columns)), np.full(len(columns), -1), [pexit.dual_table()]
        for at, column in enumerate(columns):
            if column.ones is not None:
                inputs[at] = pexit.prior_variance(column.ones)
            elif len(column.shares) == 1:
                (inputs[at],) = _variances(column, variances[column.level])
            else:
                table_of[at] = len(tables)
                tables.append(
                    pexit.mixture_table(_variances(column, variances[column.level]), list(column.shares.values()))
                )
        converged, spent = pexit.evolve(
            tables[0], np.array(tables), table_of, self.edges, inputs, self.iterations, trace, self.watched
        )
        return converged, 1 - np.array([equivocation(row) for row in trace[:spent]])


def _variances(column: Column, channel: float) -> list[float]:
    return [_KNOWN_VARIANCE if role == KNOWN else role * channel for role in column.shares]


def _density(column: Column, channel: float | np.ndarray) -> np.ndarray:
    """The channel is a density, or the variance of a Gaussian LLR."""
    if column.ones is not None:
        return density_evolution.bsc_density(column.ones)
    if isinstance(channel, np.ndarray):
        known = density_evolution.gaussian_density(_KNOWN_VARIANCE)
        parts = [known if role == KNOWN else density_evolution.repeated(channel, role) for role in column.shares]
    else:
        parts = [density_evolution.gaussian_density(variance) for variance in _variances(column, channel)]
    return np.asarray(np.array(list(column.shares.values())) @ parts)


def default_method(channel: str) -> Method:
    """PEXIT's Gaussian messages suit Gaussian noise alone."""
    return "pexit" if channel_named(channel) is AWGN else "de"


def threshold(
    base: Source,
    rate: float | None = None,
    method: Method | None = None,
    *,
    iterations: int | None = None,
    window: int | None = None,
    channel: str = "awgn",
    bits: float | None = None,
) -> Any:
    """The threshold by "pexit" or by quantized density evolution ("de"). An ordinary code needs no rate.

    On "awgn" and "rayleigh" the result has `threshold_db`, `shannon_db` and `gap_db`. On "bec" and "bsc" it has the
    probabilities `threshold` and `shannon`. The method is by default PEXIT on Gaussian noise, and DE elsewhere.
    With `bits` per symbol in place of a rate, a code's shaped QAM is set against log2(1 + Es/N0).

    For a coupled code or base matrix, it is that of an endless chain, or of decoding through a `window` of so
    many positions. The cost of tails is not in it.

    >>> round(threshold("b12", 0.3).gap_db, 2)
    0.77
    >>> from mnstream import Protograph
    >>> round(threshold(Protograph.plain([[3, 3]])).ebn0_db, 1)
    1.1
    """
    ensemble, medium = _ensemble(base, rate, bits, window), channel_named(channel)
    evolution = _Evolution(ensemble, method or default_method(channel), iterations, medium)
    if not ensemble.watched and not pexit.can_become_certain(evolution.edges, len(ensemble.columns)):
        raise InputError(
            "the base matrix never converges: some bits depend on the channel alone, so errors remain at any"
            " Es/N0; give it fewer columns of degree 1"
        )
    limit = gaussian_capacity_db(ensemble.rate) if ensemble.qam else shannon_limit(ensemble.rate, channel)
    if medium.event:
        _check_converges(evolution, _LEAST_PROBABILITY)
        found = _bisected(evolution, _LEAST_PROBABILITY, min(1.05 * limit, medium.worst), _RESOLUTION_SHARE * limit)
        return ProbabilityThreshold(ensemble.rate, found, limit)
    is_gaussian = medium is AWGN and ensemble.qam is None
    highest_db = HIGHEST_DB if is_gaussian else limit + 15
    _check_converges(evolution, highest_db)
    low, high = limit - 0.5, limit + 1.5
    while high < highest_db and not evolution.run(high)[0]:
        low, high = high, high + 4
    found = _bisected(evolution, high, low, _RESOLUTION_DB[evolution.method])
    return Threshold(
        ensemble.rate, found, limit, stability_db(ensemble) if is_gaussian and not ensemble.watched else None
    )


def _ensemble(base: Source, rate: float | None, bits: float | None, window: int | None) -> Ensemble:
    if bits is None:
        return ensemble_of(base, rate, window)
    if rate is not None or window is not None:
        raise InputError("--bits goes with neither --rate nor --window; leave one out")
    return shaped_ensemble(base, bits)


def _check_converges(evolution: _Evolution, best_level: float) -> None:
    if evolution.run(best_level)[0]:
        return
    rate, level = (
        evolution.ensemble.rate,
        f"probability {best_level:g}" if evolution.channel.event else f"{best_level:g} dB",
    )
    if evolution.ensemble.watched:
        raise InputError(
            f"no decoding wave starts at rate {rate:g}, even at {level}; give a longer window, more memory or a"
            " lower rate"
        )
    raise InputError(
        f"the base matrix never converges at rate {rate:g}, even at {level}; decoding cannot get going unless some"
        " checks have only one edge to a punctured column, so add one or lower the rate"
    )


def _bisected(evolution: _Evolution, converging: float, failing: float, resolution: float) -> float:
    while abs(converging - failing) > resolution:
        middle = (converging + failing) / 2
        converging, failing = (middle, failing) if evolution.run(middle)[0] else (converging, middle)
    return converging


def trajectory(
    base: Source,
    rate: float | None,
    esn0_db: float,
    method: Method = "pexit",
    *,
    iterations: int | None = None,
    window: int | None = None,
    channel: str = "awgn",
    bits: float | None = None,
) -> np.ndarray:
    """(iterations, columns): each column's a posteriori mutual information, until it converges or stalls.

    A column that takes no part in decoding shows 1. A coupled ensemble has the columns of all its positions.
    """
    evolution = _Evolution(_ensemble(base, rate, bits, window), method, iterations, channel_named(channel))
    steps = evolution.run(esn0_db, record=True)[1]
    every = np.ones((len(steps), len(evolution.ensemble.kept)))
    every[:, evolution.ensemble.kept] = steps.reshape(len(steps), len(evolution.ensemble.columns))
    return every
