"""What `threshold` and `floor` print under --json, which `plot` reads back."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, FiniteFloat

from mnstream.analysis.floors.bounds import union_bound
from mnstream.analysis.floors.codewords import Spectrum, find_spectrum
from mnstream.analysis.simulation.workers import open_workers, run_all
from mnstream.analysis.theory.ensemble import Source, base_matrix_of, components_of, ensemble_of, load_source
from mnstream.analysis.theory.thresholds import Method, threshold, trajectory
from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.codes.protograph import Protograph
from mnstream.codes.roles import PUNCTURED
from mnstream.coding.rate_profile import scheme_of
from mnstream.errors import InputError, RunError, located
from mnstream.modulation.bpsk import noise_variance
from mnstream.support.arrays import as_numbers
from mnstream.support.files import PathLike

MAX_BOUNDS = 10_000


class ThresholdPoint(BaseModel):
    """An ensemble's threshold at one rate. Levels are Es/N0 in dB, except `ebn0_db`."""

    rate: float = Field(gt=0, lt=1)
    threshold_db: FiniteFloat
    shannon_db: FiniteFloat
    gap_db: FiniteFloat
    ebn0_db: FiniteFloat | None = None
    stability_db: FiniteFloat | None = None
    window_threshold_db: FiniteFloat | None = None  # Of a coupled ensemble. `threshold_db` is its whole chain's.
    trajectory: list[list[float]] | None = None  # For each iteration, each column's mutual information.


class ThresholdReport(BaseModel):
    """What `threshold --out` stores."""

    format: str = "mnstream-thresholds"
    version: int = 1
    name: str
    base: list[str]
    punctured_columns: list[int] | None = None  # Of an ordinary code, counted from 1.
    memory: int | None = None  # Of a coupled ensemble, like `window`.
    window: int | None = None
    method: Method
    points: list[ThresholdPoint] = Field(min_length=1)


class SpectrumTerm(BaseModel):
    """The stored form of a `Term`."""

    input_weight: int
    output_weight: int
    count: int


class FloorPoint(BaseModel):
    """The union bound at one rate and Es/N0."""

    rate: FiniteFloat
    weight: int | None = None  # Of the matched bits, if there are any.
    k: int | None = None
    esn0_db: FiniteFloat
    bound: FiniteFloat  # The union bound over all words found.
    truncated_bound: FiniteFloat  # The dominant term alone.
    dominant: SpectrumTerm


class FloorReport(BaseModel):
    """What `floor --out` stores."""

    format: str = "mnstream-floor"
    version: int = 1
    code: str
    fingerprint: str
    counts_are_lower_bounds: bool = True
    rounds: int
    thin: bool = False  # More searching would probably raise the bounds.
    minimum_weight: int | None = None
    spectrum: list[SpectrumTerm]  # With rate profiles, that of the last rate.
    points: list[FloorPoint]


def threshold_report(
    base: Source,
    rates: ArrayLike | None = None,
    method: Method = "pexit",
    *,
    name: str | None = None,
    trajectory_above_db: float | None = None,
    window: int | None = None,
) -> ThresholdReport:
    """Thresholds on all cores, and if asked each one's trajectory that far above it.

    A coupled ensemble also gets those of a `window`, which for a code is by default its own.
    """
    source = load_source(base)
    if window is None and isinstance(source, Code) and source.coupling:
        window = source.coupling.window
    name = name or (source.name if isinstance(source, Code) else "base matrix" if base is source else str(base))
    wanted = [None] if rates is None else as_numbers(rates, "rates")
    with located(name), open_workers() as pool:
        for rate in wanted or [None]:
            ensemble_of(source, rate, window)
        found = run_all(pool, threshold, [(source, rate, method) for rate in wanted])
        points = [ThresholdPoint(**vars(point), gap_db=point.gap_db, ebn0_db=point.ebn0_db) for point in found]
        if window is not None:
            found = run_all(pool, partial(threshold, window=window), [(source, rate, method) for rate in wanted])
            for point, windowed in zip(points, found, strict=True):
                point.window_threshold_db = windowed.threshold_db
    if trajectory_above_db is not None:
        for point in points:
            point.trajectory = trajectory(source, point.rate, point.threshold_db + trajectory_above_db, method).tolist()
    protograph = source if isinstance(source, Protograph) else source.base
    if protograph is None:
        assert isinstance(source, Code)
        rows = [" ".join(map(str, row)) for row in base_matrix_of(source)]
        return ThresholdReport(name=name, base=rows, method=method, points=points)
    punctured = (np.flatnonzero(protograph.column_roles == PUNCTURED) + 1).tolist() if protograph.is_plain else None
    components = components_of(source)
    return ThresholdReport(
        name=name,
        base=protograph.rows(),
        punctured_columns=punctured,
        memory=None if components is None else len(components) - 1,
        window=window,
        method=method,
        points=points,
    )


def floor_report(code: Code | PathLike, rates: ArrayLike | None, esn0_db: ArrayLike, **search: Any) -> FloorReport:
    """Search for codewords, with the arguments of `find_spectrum`, and bound the FER at each point.

    An ordinary code takes None for its rates. With rate profiles, each rate gets a share of the time.
    """
    code = load_code(code)
    scheme, levels = scheme_of(code), as_numbers(esn0_db, "esn0_db")
    wanted = as_numbers(rates, "rates") if rates is not None else [code.h / code.n] if code.is_plain else []
    if not wanted:
        raise InputError("give the rates with --rate, or --plain for an ordinary LDPC code")
    settings = [scheme.for_rate(rate) for rate in wanted]
    noise_variance(levels)
    if len(wanted) * len(levels) > MAX_BOUNDS:
        raise InputError(f"that makes more than {MAX_BOUNDS:,} points; shorten the lists")
    search["seconds"] = search.get("seconds", 10) / (len(wanted) if code.profile else 1)
    points, spectra = [], list[Spectrum]()
    for rate, setting in zip(wanted, settings, strict=True):
        if code.profile or not spectra:
            spectra.append(find_spectrum(code, k=setting if code.profile else None, **search))
        if not spectra[-1].terms:
            raise RunError(f"found no codeword of {code.name} in {spectra[-1].rounds} rounds; search for longer")
        weight = scheme.filling(setting).weight or None
        for level in levels:
            bound = union_bound(spectra[-1], weight, level)
            points.append(
                FloorPoint(
                    rate=rate,
                    weight=weight,
                    k=scheme.k(setting),
                    esn0_db=level,
                    bound=bound.union,
                    truncated_bound=bound.truncated,
                    dominant=SpectrumTerm(**bound.dominant._asdict()),
                )
            )
    return FloorReport(
        code=code.name,
        fingerprint=code.fingerprint,
        rounds=spectra[-1].rounds,
        thin=any(spectrum.thin for spectrum in spectra),
        minimum_weight=spectra[-1].minimum_weight,
        spectrum=[SpectrumTerm(**term._asdict()) for term in spectra[-1].terms],
        points=points,
    )
