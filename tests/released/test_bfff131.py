"""What was written against release bfff131, or stored with it, still works."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import agrees, same, transmitted

from mnstream import analysis, load_code, read_matrix
from mnstream.decoding.simd import INSTRUCTION_SET
from mnstream.runtime import wire

RELEASE = Path(__file__).parent / "bfff131"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_the_flowgraph_runs_with_its_own_block(cli):
    report = cli("run flowgraph.toml --json")
    assert (report["frames"], report["frame_errors"]) == (200, 0)


def test_the_code_opens_whole(cli):
    code, stored = load_code("code.json"), json.loads(Path("code.json").read_text())
    assert same(code.parity_check, read_matrix("code.alist")) and same(code.parity_check, read_matrix("code.qc"))
    cli("code export code.json again.json")
    assert json.loads(Path("again.json").read_text()) == stored


def test_the_reports_open_and_plot(cli):
    stored = json.loads(Path("results.json").read_text())["points"]
    assert [vars(point.counts) for point in analysis.load_results("results.json").points] == [
        point["counts"] for point in stored
    ]
    cli("plot results.json plain.json floor.json thresholds.json --out all.png")
    assert Path("all.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("line", "finished"),
    [
        ("code.json --rate 0.3 --out unfinished.json", "finished"),
        ("code.alist --plain --out unfinished-plain.json", "plain"),
    ],
)
def test_a_sweep_resumes_to_the_counts_of_the_release(cli, line, finished):
    assert analysis.load_results(line.split()[-1]).points[0].counts.frames < 2400
    (point,) = cli(f"simulate {line} --esn0 -3 --errors 1e6 --max-frames 2400 --json")["points"]
    expected = analysis.load_results(f"{finished}.json").points[0].counts
    # The files come from an AVX2 machine, and AVX-512 decodes a few marginal frames differently.
    if INSTRUCTION_SET == "AVX2":
        assert {name: point[name] for name in vars(expected)} == vars(expected)
    assert point["frames"] == 2400 and agrees(point["frame_errors"], 2400, expected.fer)


def test_a_search_resumes(cli):
    line = "design --punctured 2 --transmitted 4 --rate 0.3 --length 128 --start b12 --fer 0.05 --errors 20"
    cli(f"{line} --generations 1 --checkpoint design.json --out found.json")
    assert (
        load_code("found.json").fingerprint == json.loads((RELEASE / "design.json").read_text())["code"]["fingerprint"]
    )
    assert cli(f"{line} --generations 2 --checkpoint design.json --json")["generations"] == 2


def test_the_recording_replays_and_is_recorded_again(cli):
    cli("run replay --set input=air.sigmf-meta --set output=out --set code=code.json")
    assert Path("out").read_bytes() == Path("payload.bin").read_bytes()
    cli("run record --set input=payload.bin --set output=again.f32 --set code=code.json --set rate=0.5")
    assert np.allclose(np.fromfile("again.f32", "<f4"), np.fromfile("air.sigmf-data", "<f4"), rtol=0, atol=2e-7)


@pytest.mark.parametrize("case", SURFACE["tx"])
def test_tx_sends_the_same_symbols(case):
    code, rate = case.split()
    assert (
        hashlib.sha256(transmitted("payload.bin", code=code, rate=rate).tobytes()).hexdigest()[:16]
        == SURFACE["tx"][case]
    )


def test_a_wire_message_reads_and_is_written_the_same():
    parts = [bytes.fromhex(part) for part in SURFACE["wire"]["batch"]]
    _, batch = wire.unpack(parts)
    assert batch.data.tolist() == [[1, 2]] and [bytes(part) for part in wire.pack(batch, 7, 0)] == parts
