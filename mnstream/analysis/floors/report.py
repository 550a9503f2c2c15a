"""What `floor` prints under --json and keeps in its file, which it resumes and `plot` reads."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, FiniteFloat

from mnstream.analysis.floors.bounds import union_bound
from mnstream.analysis.floors.cases import Case, cases_of
from mnstream.analysis.floors.codewords import Spectrum, find_spectrum
from mnstream.analysis.floors.estimate import Share, StoredRun, more_runs, summarize
from mnstream.analysis.floors.trapping import find_trapping_sets
from mnstream.analysis.floors.trials import Trials
from mnstream.analysis.simulation.results import check_same_settings, variant_of
from mnstream.analysis.simulation.sweep import checked_levels
from mnstream.analysis.simulation.workers import open_workers
from mnstream.channels.memoryless import AWGN
from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.coding.rate_profile import RateScheme
from mnstream.coding.schemes import scheme_of
from mnstream.coding.word_decoder import DecoderName, check_decoding, decoder_in_use, decoder_label
from mnstream.decoding.check_options import CheckOptions
from mnstream.decoding.decoder import Precision, Schedule
from mnstream.errors import InputError, RunError, check_choice, check_count
from mnstream.support.files import PathLike, check_distinct, check_same_format, read_versioned, write_versioned
from mnstream.support.randomness import MAX_SEED

FloorMethod = Literal["estimate", "codewords", "splitting", "importance"]
MAX_BOUNDS = 10_000
_CODEWORD_SHARE, _TRAPPING_SHARE = 0.07, 0.03  # Of the time, where there is an estimate.
_LEAST_POINT_S = 0.5
_SET_SIZE, _SET_UNSATISFIED = 14, 4


class SpectrumTerm(BaseModel):
    """The stored form of a `Term`."""

    input_weight: int
    output_weight: int
    count: int


class FloorPoint(BaseModel):
    """The union bound and the estimate at one rate and Es/N0. QAM has no bound."""

    rate: FiniteFloat  # Message bits per symbol.
    weight: int | None = None  # Of the matched bits, if there are any.
    k: int | None = None
    esn0_db: FiniteFloat
    ebn0_db: FiniteFloat | None = None
    bound: FiniteFloat | None = None  # The union bound over all words found.
    truncated_bound: FiniteFloat | None = None  # The dominant term alone.
    dominant: SpectrumTerm | None = None
    estimate: FiniteFloat | None = None  # Of the decoder's FER, with its 95% interval.
    estimate_low: FiniteFloat | None = None
    estimate_high: FiniteFloat | None = None
    doubt: str | None = None  # Why the estimate is not to be trusted.
    by_method: dict[str, list[FiniteFloat]] | None = None  # Each estimator's mean, low and high.
    breakdown: list[Share] | None = None
    seconds: FiniteFloat | None = None
    runs: list[StoredRun] | None = None


class FloorReport(BaseModel):
    """What `floor --out` stores. Without estimates it is stored as version 1."""

    format: str = "mnstream-floor"
    version: int = 2
    code: str
    fingerprint: str
    settings: dict[str, Any] | None = None  # All that the estimates depend on.
    counts_are_lower_bounds: bool = True
    rounds: int
    thin: bool = False  # More searching would probably raise the bounds.
    minimum_weight: int | None = None
    spectrum: list[SpectrumTerm]  # With rate profiles, that of the last rate.
    points: list[FloorPoint]


def floor_report(
    code: Code | PathLike,
    rates: ArrayLike | None,
    esn0_db: ArrayLike | None = None,
    *,
    ebn0_db: ArrayLike | None = None,
    k: ArrayLike | None = None,
    bits: ArrayLike | None = None,
    method: FloorMethod | None = None,
    decoder: DecoderName | None = None,
    iterations: int = 100,
    schedule: Schedule = "layered",
    precision: Precision = "float32",
    seconds: float | None = None,
    rounds: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    watch: Callable[[FloorReport], None] | None = None,
    **checks: Any,
) -> FloorReport:
    """Estimate a decoder's FER on Gaussian noise, and bound it from light codewords, in `seconds` (10) for all points.

    Give `rates`, `k` or `bits` per symbol; an ordinary code takes None for its rates. `method` is "estimate", one
    of its two halves "splitting" and "importance", or "codewords" for the bounds alone. That is the default
    where only `rounds` of the codeword search are given. `progress` is that of `find_spectrum`, and `watch` gets
    the report after each run. `out` is written as it goes. If it exists it is resumed, and more time extends it.
    A file of another kind is replaced only with `force`.
    """
    if out is not None:
        check_distinct([None if isinstance(code, Code) else code], [out])
        check_same_format(out, FloorReport.model_fields["format"].default, force)
    code = load_code(code)
    code.check_block_code("an error floor")
    method = method or ("codewords" if rounds is not None and seconds is None else "estimate")
    check_choice("method", method, get_args(FloorMethod))
    checks = CheckOptions(**checks).given()
    check_decoding(code, decoder, iterations, schedule, precision, **checks)
    decoding: dict[str, Any] = {
        "name": decoder_in_use(code, decoder, **checks),
        "iterations": iterations,
        "schedule": schedule,
        "precision": precision,
        **checks,
    }
    scheme, levels, seconds = (
        scheme_of(code),
        checked_levels(AWGN, esn0_db, ebn0_db),
        10.0 if seconds is None else seconds,
    )
    cases = cases_of(scheme, rates, k, bits)
    if len(cases) * len(levels) > MAX_BOUNDS:
        raise InputError(f"that makes more than {MAX_BOUNDS:,} points; shorten the lists")
    if not 0 < seconds < math.inf:
        raise InputError(f"the time budget is {seconds} s; give a positive number")
    if method == "codewords" and any(case.bits > 1 for case in cases):
        raise InputError("--method codewords needs BPSK; leave it out")
    settings = {"variant": variant_of(code), "seed": check_count("seed", seed, 0, MAX_SEED), **decoding}
    settings["name"] = decoder_label(decoding["name"])
    point_s = (1 - _CODEWORD_SHARE - _TRAPPING_SHARE) * seconds / max(len(cases) * len(levels), 1)
    estimates = method != "codewords" and point_s >= _LEAST_POINT_S
    stored = _stored_points(out, code, settings)

    graphs = list(dict.fromkeys(case.filled for case in cases))
    search_s = seconds * (_CODEWORD_SHARE if estimates else 1) / max(len(graphs), 1)
    spectra = {
        each: find_spectrum(code, k=each, seconds=search_s, rounds=rounds, seed=seed, progress=progress)
        for each in graphs
    }
    report = _with_bounds(scheme, cases, levels, ebn0_db is not None, spectra, must_find=not estimates)
    points = list(zip((case for case in cases for _ in levels), report.points, strict=True))
    for _, point in points:
        if earlier := stored.pop((point.rate, point.k, round(point.esn0_db, 9)), None):
            vars(point).update(runs=earlier.runs, seconds=earlier.seconds, **summarize(earlier.runs or []))
        elif method != "codewords" and not estimates:
            point.doubt = "the time was too short"
    report.points += stored.values()
    if estimates or any(point.runs for point in report.points):
        report.version, report.settings = 2, settings

    def changed() -> None:
        if out is not None:
            write_versioned(out, report, force)
        if watch:
            watch(report)

    changed()
    if estimates:
        sets: dict[int | None, list[np.ndarray]] = {}
        with open_workers(workers, scheduler) as pool:
            for number, (case, point) in enumerate(points):
                if (left_s := point_s - (point.seconds or 0)) < point_s / 10:
                    continue
                trials = Trials(code, case.setting, case.bits, point.esn0_db, decoding)
                trials.decoder.compile()
                if method != "splitting" and case.filled not in sets:
                    sets[case.filled] = _known_sets(
                        trials, case, spectra[case.filled], seconds * _TRAPPING_SHARE / len(graphs)
                    )
                point.runs, began, before = point.runs or [], time.monotonic(), point.seconds or 0.0
                known = sets.get(case.filled)
                for run in more_runs(
                    trials, known, method != "importance", left_s, [seed, number, len(point.runs)], pool
                ):
                    point.runs.append(run)
                    vars(point).update(seconds=before + time.monotonic() - began, **summarize(point.runs))
                    changed()
                point.seconds = max(point.seconds or 0, point_s)
        changed()
    return report


def _stored_points(out: PathLike | None, code: Code, settings: dict[str, Any]) -> dict[Any, FloorPoint]:
    """Those of an earlier run that have estimates. Bounds are quick to make again."""
    stored = None
    if out is not None and Path(out).exists():
        with suppress(InputError):  # The caller has decided that a file of another kind may go.
            stored = read_versioned(out, FloorReport)
    if stored is None or stored.settings is None or out is None:
        return {}
    check_same_settings(
        Path(out),
        stored.settings | {"fingerprint": stored.fingerprint},
        dict.fromkeys(stored.settings) | settings | {"fingerprint": code.fingerprint},
    )
    return {(point.rate, point.k, round(point.esn0_db, 9)): point for point in stored.points if point.runs}


def _with_bounds(
    scheme: RateScheme,
    cases: list[Case],
    levels: list[float],
    are_ebn0: bool,
    spectra: dict[int | None, Spectrum],
    must_find: bool,
) -> FloorReport:
    code, points = scheme.code, []
    for case in cases:
        spectrum, k = spectra[case.filled] if case.bits == 1 else None, scheme.k(case.setting)
        if spectrum and not spectrum.terms and must_find:
            raise RunError(f"found no codeword of {code.name} in {spectrum.rounds} rounds; search for longer")
        weight, rate_db = scheme.filling(case.setting).weight or None, 10 * math.log10(max(k, 1) * case.bits / code.n)
        for level in levels:
            esn0_db = level + rate_db if are_ebn0 else level
            points.append(
                point := FloorPoint(rate=case.rate, weight=weight, k=k, esn0_db=esn0_db, ebn0_db=esn0_db - rate_db)
            )
            if spectrum and spectrum.terms:
                bound = union_bound(spectrum, weight, esn0_db)
                point.bound, point.truncated_bound = bound.union, bound.truncated
                point.dominant = SpectrumTerm(**bound.dominant._asdict())
    last = list(spectra.values())[-1] if spectra else Spectrum(code.h, [])
    return FloorReport(
        version=1,
        code=code.name,
        fingerprint=code.fingerprint,
        rounds=last.rounds,
        thin=any(spectrum.thin for spectrum in spectra.values()),
        minimum_weight=last.minimum_weight,
        spectrum=[SpectrumTerm(**term._asdict()) for term in last.terms],
        points=points,
    )


def _known_sets(trials: Trials, case: Case, spectrum: Spectrum, seconds: float) -> list[np.ndarray]:
    """Light codewords and small trapping sets in turns, the likeliest of each first, as columns of the graph."""
    found = find_trapping_sets(trials.code, _SET_SIZE, _SET_UNSATISFIED, k=case.filled, seconds=seconds)
    kinds = sorted(found.sets, key=lambda kind: kind.least_sent + 3 * kind.unsatisfied)
    place = np.zeros(len(trials.code.column_roles), np.int64)
    place[trials.graph.columns] = np.arange(len(trials.graph.columns))
    codewords = sorted(
        (place[word] for word in spectrum.examples), key=lambda word: trials.graph.times_sent[word].sum()
    )
    trapping = [place[columns] for kind in kinds for columns in kind.examples]
    return [np.sort(each) for each in chain.from_iterable(zip_longest(codewords, trapping)) if each is not None]
