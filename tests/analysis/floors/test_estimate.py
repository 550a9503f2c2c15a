"""The two estimators with a fixed amount of work, and what `floor` makes of their runs."""

import json
from collections import Counter
from threading import get_ident

import numpy as np
import pytest
from scipy.sparse import block_diag, eye_array
from scipy.special import ndtr
from support import short_code, tanner_code

from mnstream import Code, analysis, load_code, save_code
from mnstream.analysis.floors import report, trapping
from mnstream.analysis.floors.bitwise_trials import by_bit
from mnstream.analysis.floors.estimate import StoredRun, summarize
from mnstream.analysis.floors.trials import Trials
from mnstream.coding.schemes import scheme_of
from mnstream.coding.symbol_codec import setting_for_bits


@pytest.fixture
def estimate(monkeypatch):
    """One point of `floor` on a clock that counts frames, so that its result depends on the seed alone."""
    counted, llrs = Counter(), Trials.llrs

    def counting(trials, sent, noise):
        counted[get_ident()] += len(noise)
        return llrs(trials, sent, noise)

    def small_sets(code, size, unsatisfied, k, seconds):
        return trapping.find_trapping_sets(code, 8, unsatisfied, k=k, seconds=1000, workers=1)

    monkeypatch.setattr(Trials, "llrs", counting)
    monkeypatch.setattr("time.thread_time", lambda: counted[get_ident()] / 1000)
    monkeypatch.setattr(report, "find_trapping_sets", small_sets)

    def run(code, rate, esn0_db, frames, **options):
        counted.clear()
        found = analysis.floor_report(code, rate, esn0_db, seconds=frames / 1000, rounds=20, workers=1, **options)
        return found.points[0]

    return run


def holds(point, truth):
    """With room for the error of a simulated truth."""
    return point.estimate_low / 1.5 <= truth <= 1.5 * point.estimate_high


def test_repetition_codes_far_below_simulation(estimate):
    chain = eye_array(3, 4) + eye_array(3, 4, k=1)
    code = Code(block_diag([chain] * 10).astype(np.uint8), roles=[1] * 40)
    point = estimate(code, None, 8.0, 30_000, method="importance")
    exact = 10 * ndtr(-np.sqrt(8 * 10**0.8))
    assert exact < 1e-11 and point.estimate == pytest.approx(exact, rel=0.2) and holds(point, exact)
    assert (point.breakdown[0].kind, point.breakdown[0].size) == ("codeword", 4)


def test_tanners_floor_is_of_trapping_sets_and_far_above_the_codeword_bound(estimate):
    point = estimate(tanner_code(), None, 1.0, 100_000)
    assert holds(point, 5.4e-6) and point.estimate > 100 * point.bound  # 101 errors in plain simulation.
    assert point.breakdown[0].kind != "codeword"


def test_a_ccdm_code_against_simulation(estimate):
    code = short_code(48)
    simulated = analysis.simulate(code, 0.3, 1.5, errors=60, max_frames=10**7).points[0].counts.fer
    point = estimate(code, 0.3, 1.5, 40_000, method="importance")
    assert holds(point, simulated) and point.estimate == pytest.approx(simulated, rel=0.6)


def test_the_same_seed_and_work_give_the_same_estimate(estimate):
    first, again, other = (estimate(tanner_code(), None, 1.0, 10_000, seed=seed).runs for seed in (1, 1, 2))
    assert first == again != other


def runs(*rates, method="splitting"):
    return [
        StoredRun(method=method, fer=fer, frames=1000, start_fer=1e-2, parts=[(8, 2, fer)] if fer else [])
        for fer in rates
    ]


@pytest.mark.parametrize(
    ("given", "doubt"),
    [
        (runs(*np.linspace(0.9e-6, 1.1e-6, 8)), None),
        (runs(1e-6, 1.1e-6), "too short"),
        (runs(*[0.0] * 8), "too short"),
        (runs(1e-6, *[1e-9] * 7), "disagree"),
        (runs(*np.linspace(0.9e-12, 1.1e-12, 8)), "may miss failures"),
        (runs(*[1e-6] * 8, method="importance"), "near known sets"),
    ],
)
def test_weak_evidence_is_never_a_confident_figure(given, doubt):
    said = summarize(given)["doubt"]
    assert said is None if doubt is None else doubt in said


def test_a_file_is_resumed_extended_and_drawn(cli, tmp_path):
    save_code(tmp_path / "short.json", short_code(48))
    line = "floor short.json --rate 0.3 --workers 1 --out floor.json --json"
    first = cli(f"{line} --ebn0 9 --time 1")["points"][0]
    again = cli(f"{line} --ebn0 9,10 --time 2")["points"]
    assert again[0]["estimate"] == first["estimate"] and again[1]["estimate_high"] > 0
    assert "iterations" in cli(f"{line} --ebn0 9 --iterations 5", status=2)
    assert json.loads((tmp_path / "floor.json").read_text())["version"] == 2
    assert "wrote" in cli("plot floor.json --out floor.png")
    assert (
        cli("floor short.json --rate 0.3 --esn0 3 --method codewords --time 0.2 --json")["points"][0]["estimate"]
        is None
    )


@pytest.mark.parametrize("bits", [1.5, 6.0])
def test_the_bit_channels_of_qam_have_the_demappers_llrs(rng, bits):
    scheme, esn0_db = scheme_of(code := load_code("mnq-1200")), 3.3 * bits
    decoding = {"name": "bp", "iterations": 10, "schedule": "layered"}
    real, found = Trials(code, *setting_for_bits(scheme, bits), esn0_db, decoding), []
    for trials in (real, by_bit(real)):
        sent = trials.draw(400, rng)
        llr = trials.llrs(sent, trials.noise(400, rng)) * by_bit(real).send(sent.words).values
        found.append([[np.mean(llr[:, at] < level) for level in (-2, 0, 3)] for at in real.modulation.places])
    assert np.allclose(*found, rtol=0.1, atol=3e-4)
