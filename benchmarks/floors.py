"""The floor estimate against simulation and exact values, and the floors of the shipped codes."""

import os

import numpy as np
from scipy.sparse import block_diag, eye_array
from scipy.special import ndtr

import mnstream
from benchmarks.common import CHECKPOINTS, FIGURES, public_file, show
from mnstream import analysis

SECONDS = float(os.environ.get("SECONDS_EACH", 120))
RUNS = int(os.environ.get("RUNS", 10))


def _plain(name: str) -> mnstream.Code:
    return mnstream.load_code(public_file(name), plain=True)


def _estimate(code, rate, esn0_db, seed=0, **options):
    return analysis.floor_report(code, rate, esn0_db, seconds=SECONDS, seed=seed, **options).points[0]


def _figure(point) -> str:
    return f"{point.estimate or 0:.1e}{'?' if point.doubt else ''}"


def floor_accuracy() -> None:
    """`floor` in SECONDS_EACH (120) against plain simulation, in RUNS (10) runs; the simulations resume from build/"""
    tanner, wimax = _plain("tanner-155.alist"), _plain("WIMAX_288_576.alist")
    cases = [
        ("Tanner (155, 64)", tanner, None, 1.5, "bp"),
        ("WiMAX (576, 288)", wimax, None, 0.3, "bp"),
        ("CCSDS (128, 64)", _plain("CCSDS_64_128.alist"), None, 2.3, "bp"),
        ("`b12-1200`, rate 0.3, CCDM", "b12-1200", 0.3, -1.0, "bp"),
        ("`mn-1200`, rate 0.3, CCDM", "mn-1200", 0.3, -2.8, "bp"),
        ("`mnp-1200`, rate 0.3, profile", "mnp-1200", 0.3, -3.1, "bp"),
        ("`mnp-1200`, rate 0.3, steered", "mnp-1200", 0.3, -3.3, "composition"),
        ("`mnq-1200`, 256-QAM at 6 bits", "mnq-1200", None, 20.8, "bp"),
    ]
    rows = []
    CHECKPOINTS.mkdir(exist_ok=True)
    for number, (name, code, rate, esn0_db, decoder) in enumerate(cases):
        out, errors = CHECKPOINTS / f"floor-{number}.json", int(os.environ.get("ERRORS", 100))
        options = {"errors": errors, "max_frames": 10**9, "seed": 4242, "out": out}
        decoding = {"decoder": decoder} | ({"bits": 6} if "QAM" in name else {})
        (simulated,) = analysis.simulate(code, rate, esn0_db, **options, **decoding).points
        fer, points = (
            simulated.counts.fer,
            [_estimate(code, rate, esn0_db, seed, **decoding) for seed in range(RUNS)],
        )
        ratios = [(point.estimate or 0) / fer for point in points]
        covered = sum(point.estimate_low <= fer <= point.estimate_high for point in points)
        measured = f"{fer:.1e} ({simulated.counts.frame_errors})"
        rows.append(
            (name, esn0_db, measured, f"{SECONDS:g}", f"{min(ratios):.2f} to {max(ratios):.2f}", f"{covered}/{RUNS}")
        )
        print(*rows[-1], flush=True)
    show(("Code", "Es/N0", "Simulated FER (errors)", "`--time`", "Estimate over that", "Interval covers it"), rows)


def floor_depth() -> None:
    """far below simulation: against an exact value, one method against the other, and the gain in time"""
    chain = eye_array(7, 8) + eye_array(7, 8, k=1)
    repeats = mnstream.Code(block_diag([chain] * 50).astype(np.uint8), roles=[1] * 400)
    exact, point = 50 * ndtr(-np.sqrt(16 * 10**0.55)), _estimate(repeats, None, 5.5)
    rows = [("50 repetition codes of length 8, 5.5 dB", _figure(point), f"{exact:.1e}, exact", "")]
    tanner = _plain("tanner-155.alist")
    point = _estimate(tanner, None, 3.6)
    (splitting, *_), (importance, *_) = (point.by_method[method] for method in ("splitting", "importance"))
    (simulated,) = analysis.simulate(tanner, None, 3.6, max_frames=2_000_000).points
    gain = 10 / point.estimate * simulated.seconds / simulated.counts.frames / SECONDS
    rows.append(
        ("Tanner (155, 64), 3.6 dB", f"{importance:.1e}, importance", f"{splitting:.1e}, splitting", f"{gain:,.0f}")
    )
    show(("Code", "Estimate", "Against", "Time to simulate 10 errors, over ours"), rows)


def floor_table() -> None:
    """each shipped block code and 5G NR at rate 0.3 with plain BP, down to 1e-10, and the figure"""
    codes = {
        f"`{name}`": (name, 0.3)
        for name in ("b12-1200", "b12-1200-circulant", "b23-1200", "mn-1200", "mnp-1200", "mnq-1200")
    }
    codes["5G NR (1200, 360)"] = (mnstream.load_code("nr-1200-360-bg2"), None)
    codes |= {f"`{name}`": (name, 0.3) for name in ("b12-12000", "mn-12000", "mnp-12000", "mnq-12000")}
    levels, rows = (-3.0, -1.0, 1.0, 3.0, 5.0), []
    CHECKPOINTS.mkdir(exist_ok=True)
    for number, (name, (code, rate)) in enumerate(codes.items()):
        cells = []
        for level in levels:
            out = CHECKPOINTS / f"floor-table-{number}-{level}.json"
            method = {"method": "importance"} if "12000" in name else {}  # Splitting needs far longer at that length.
            point = _estimate(code, rate, level, decoder="bp", out=out, **method)
            cells.append(f"{point.estimate:.0e}{'?' if point.doubt else ''}" if point.estimate else "?")
            if not point.estimate or point.estimate < 1e-10:
                break
        rows.append((name, *cells, *[""] * (len(levels) - len(cells))))
        print(*rows[-1], flush=True)
    show((f"Es/N0 (dB), {SECONDS:g} s each", *(f"{level:g}" for level in levels)), rows)


def floor_figure() -> None:
    """simulation, estimate and codeword bound of mnp-1200 in one figure"""
    simulated = analysis.simulate("mnp-1200", 0.3, np.arange(-5, -3.4, 0.25), decoder="bp", errors=50, max_frames=10**6)
    report = analysis.floor_report("mnp-1200", 0.3, [-3.5, -3, -2.3, -1.6, -1], decoder="bp", seconds=5 * SECONDS)
    analysis.save_figure(analysis.plot_fer(simulated, [report]), FIGURES / "floor.png")
