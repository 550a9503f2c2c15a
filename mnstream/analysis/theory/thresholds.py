"""The least Es/N0 at which belief propagation decodes an infinitely long lifting."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnstream.analysis.theory import pexit
from mnstream.analysis.theory.bit_channels import gaussian_capacity_db
from mnstream.analysis.theory.ensemble import Ensemble, Source, biased_ensemble, ensemble_of, shaped_ensemble
from mnstream.analysis.theory.evolution import Evolution, Method
from mnstream.analysis.theory.limits import shannon_limit
from mnstream.analysis.theory.stability import stability_db
from mnstream.channels.own import ChannelLike, channel_of
from mnstream.errors import InputError
from mnstream.support.records import Tabular, flat

log = logging.getLogger("mnstream")
HIGHEST_DB = 10.0
_RESOLUTION_DB = {"pexit": 0.001, "de": 0.008}
_FIRST_STEP_DB = 0.06  # From PEXIT's figure, which is seldom further off.
_LEAST_PROBABILITY, _RESOLUTION_SHARE = 1e-5, 2e-4
_ALL_BUT_DECODED = 1 - 1e-3  # Bits of information.


@dataclass(frozen=True)
class Threshold(Tabular):
    """All in Es/N0. Between the threshold and `stability_db`, if that is higher, any length has an error floor."""

    rate: float
    threshold_db: float
    shannon_db: float
    stability_db: float | None = None
    method: Method = "de"
    channel: str = "awgn"

    @property
    def gap_db(self) -> float:
        """The distance from the Shannon limit."""
        return self.threshold_db - self.shannon_db

    @property
    def ebn0_db(self) -> float:
        """The threshold as Eb/N0."""
        return self.threshold_db - 10 * math.log10(self.rate)

    def records(self) -> list[dict[str, Any]]:
        """One, with the gap and the Eb/N0."""
        return [flat(self) | {"gap_db": self.gap_db, "ebn0_db": self.ebn0_db}]


@dataclass(frozen=True)
class ProbabilityThreshold(Tabular):
    """The highest erasure or crossover probability at which an ensemble decodes, and at which any code does."""

    rate: float
    threshold: float
    shannon: float
    method: Method = "de"
    channel: str = "awgn"


def threshold(
    base: Source,
    rate: float | None = None,
    method: Method | None = None,
    *,
    iterations: int | None = None,
    window: int | None = None,
    channel: ChannelLike = "awgn",
    bits: float | None = None,
    ones: float | None = None,
) -> Any:
    """The threshold by density evolution, or by the quicker and rougher "pexit". An ordinary code needs no rate.

    `channel` is "awgn", "rayleigh" or a function of your own, and the result has `threshold_db`, `shannon_db` and
    `gap_db`. On "bec" and "bsc" it has the probabilities `threshold` and `shannon`.
    With `bits` per symbol in place of a rate, a code's shaped QAM is set against log2(1 + Es/N0). With `ones`, a
    source with that share of ones goes into the encoder without a matcher, and the rate is its entropy.

    For a coupled code or base matrix, it is that of an endless chain, or of decoding through a `window` of so
    many positions. The cost of tails is not in it.

    >>> round(threshold("b12", 0.3).gap_db, 1)
    0.8
    >>> from mnstream import Protograph
    >>> round(threshold(Protograph.plain([[3, 3]])).ebn0_db, 1)
    1.1
    """
    ensemble = ensemble_for(base, rate, bits, ones, window)
    found = threshold_of(Evolution(ensemble, method or "de", iterations, channel_of(channel)))
    warn_of_instability([found])
    return found


def warn_of_instability(thresholds: Iterable[Any]) -> None:
    """Once for all those at which decoding is not yet stable."""
    in_db = (each for each in thresholds if isinstance(each, Threshold))
    if unstable := [each for each in in_db if (each.stability_db or -math.inf) > each.threshold_db]:
        log.warning(
            "at rate %.3g decoding is stable only from %.3f dB, above the threshold; below that a floor remains%s",
            unstable[0].rate,
            unstable[0].stability_db,
            f", as at {len(unstable) - 1} more of these rates" if unstable[1:] else "",
        )


def threshold_of(evolution: Evolution, limit: float | None = None) -> Any:
    """The search of `threshold`. `limit` is the Shannon limit, if that is known."""
    ensemble, channel, method = evolution.ensemble, evolution.channel, evolution.method
    if not ensemble.watched and not pexit.can_become_certain(evolution.edges, len(ensemble.columns)):
        raise InputError(
            "the base matrix never converges: some bits depend on the channel alone, so errors remain at any"
            " Es/N0; give it fewer columns of degree 1"
        )
    if limit is None:
        limit = gaussian_capacity_db(ensemble.rate) if ensemble.qam else shannon_limit(ensemble.rate, channel)
    if channel.event:
        _check_converges(evolution, _LEAST_PROBABILITY)
        found = _bisected(evolution, _LEAST_PROBABILITY, min(1.05 * limit, channel.worst), _RESOLUTION_SHARE * limit)
        return ProbabilityThreshold(ensemble.rate, found, limit, method, channel.name)
    best_db = HIGHEST_DB if evolution.is_gaussian else limit + 15
    _check_converges(evolution, best_db)
    guess, step = limit + 1, 1.0
    if method == "de" and (rough := Evolution(ensemble, "pexit", None, channel)).converges(best_db):
        guess, step = _bisected(rough, *_bracket(rough, guess, step, limit - 0.5, best_db), 0.02), _FIRST_STEP_DB
    found = _bisected(evolution, *_bracket(evolution, guess, step, limit - 0.5, best_db), _RESOLUTION_DB[method])
    stable = None if ensemble.qam or ensemble.watched else stability_db(ensemble, channel)
    # Without a waterfall, errors fade until the stability limit, and only rounding has made them vanish before it.
    if stable is not None and stable > found and evolution.trajectory(found - 0.02)[-1].min() > _ALL_BUT_DECODED:
        found = stable
    return Threshold(ensemble.rate, found, limit, stable, method, channel.name)


def ensemble_for(
    base: Source, rate: float | None, bits: float | None = None, ones: float | None = None, window: int | None = None
) -> Ensemble:
    """From whichever of the three ways to give a rate is used."""
    if sum(each is not None for each in (rate, bits, ones)) > 1 or (bits is not None and window is not None):
        raise InputError("give one of --rate, --bits and --ones, and no --window with --bits")
    if ones is not None:
        return biased_ensemble(base, ones, window)
    return ensemble_of(base, rate, window) if bits is None else shaped_ensemble(base, bits)


def _check_converges(evolution: Evolution, best_level: float) -> None:
    if evolution.converges(best_level):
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


def _bracket(evolution: Evolution, guess: float, step: float, worst: float, best: float) -> tuple[float, float]:
    """A level that converges and one that fails, found in doubling steps from a guess."""
    while worst < guess < best:
        if evolution.converges(guess):
            best, guess = guess, guess - step
        else:
            worst, guess = guess, guess + step
        step *= 2
    return best, worst


def _bisected(evolution: Evolution, converging: float, failing: float, resolution: float) -> float:
    while abs(converging - failing) > resolution:
        middle = (converging + failing) / 2
        converging, failing = (middle, failing) if evolution.converges(middle) else (converging, middle)
    return converging


def trajectory(
    base: Source,
    rate: float | None,
    esn0_db: float,
    method: Method = "de",
    *,
    iterations: int | None = None,
    window: int | None = None,
    channel: ChannelLike = "awgn",
    bits: float | None = None,
    ones: float | None = None,
) -> np.ndarray:
    """(iterations, columns): each column's a posteriori mutual information, until it converges or stalls.

    A column that takes no part in decoding shows 1. A coupled ensemble has the columns of all its positions.
    """
    evolution = Evolution(ensemble_for(base, rate, bits, ones, window), method, iterations, channel_of(channel))
    steps = evolution.trajectory(esn0_db)
    every = np.ones((len(steps), len(evolution.ensemble.kept)))
    every[:, evolution.ensemble.kept] = steps.reshape(len(steps), len(evolution.ensemble.columns))
    return every
