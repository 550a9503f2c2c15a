"""Offline analysis: limits, thresholds, design, error floors, simulation and plots. See docs/analysis.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mnstream.analysis.bounds import pairwise_error_probability, union_bound
    from mnstream.analysis.codewords import Spectrum, find_spectrum
    from mnstream.analysis.exhaustive import decode_mismatched, decode_ml, full_spectrum
    from mnstream.analysis.length_design import design_for_length
    from mnstream.analysis.limits import (
        biawgn_capacity,
        bsc_capacity,
        bsc_crossover,
        normal_approximation_db,
        normal_approximation_rate,
        shannon_limit_db,
    )
    from mnstream.analysis.plots import plot_fer, plot_thresholds, save_figure
    from mnstream.analysis.protograph_design import design
    from mnstream.analysis.ranking import rank_liftings
    from mnstream.analysis.reports import floor_report, threshold_report
    from mnstream.analysis.results import load_results
    from mnstream.analysis.sweeps import simulate
    from mnstream.analysis.thresholds import threshold, trajectory

# Loaded on first use, so that a command pays only for what it needs.
_EXPORTS = {
    "bounds": ("pairwise_error_probability", "union_bound"),
    "codewords": ("Spectrum", "find_spectrum"),
    "exhaustive": ("decode_mismatched", "decode_ml", "full_spectrum"),
    "length_design": ("design_for_length",),
    "limits": (
        "biawgn_capacity",
        "bsc_capacity",
        "bsc_crossover",
        "normal_approximation_db",
        "normal_approximation_rate",
        "shannon_limit_db",
    ),
    "plots": ("plot_fer", "plot_thresholds", "save_figure"),
    "protograph_design": ("design",),
    "ranking": ("rank_liftings",),
    "reports": ("floor_report", "threshold_report"),
    "results": ("load_results",),
    "sweeps": ("simulate",),
    "thresholds": ("threshold", "trajectory"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
