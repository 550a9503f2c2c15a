"""What was written against release 821c84c, or stored with it, still works."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import agrees

from mnstream import analysis, load_flowgraph
from mnstream.decoding.simd import INSTRUCTION_SET

RELEASE = Path(__file__).parent / "821c84c"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", SURFACE["blocks"])
def test_its_flowgraphs_load_and_the_shipped_ones_keep_their_blocks(name):
    paths = {key: key for key, default in SURFACE["variables"][name].items() if key.endswith("put") and not default}
    old, new = load_flowgraph(f"flowgraphs/{name}.toml", **paths), load_flowgraph(name, **paths)
    assert all(key in new._aliases or type(new.blocks[key]) is type(block) for key, block in old.blocks.items())
    # With --only, a connection's place in the old list gives its port.
    for number, connection in zip(new._port_numbers(new._connections), new._connections, strict=True):
        if number < len(old._connections):
            was = old._connections[number]
            assert [new._aliases.get(end, end) for end in (was.source, was.target)] == [
                new._runs_with.get(connection.source, connection.source),
                connection.target,
            ]


@pytest.mark.parametrize("flowgraph", ["receive", "flowgraphs/receive.toml"])
@pytest.mark.parametrize(
    ("air", "setting"),
    [
        ("file.cu8", "sps=2"),
        ("matched.cs8", "code=mn-1200"),
        ("coupled.cs8", "code=coupled.json"),
        ("file.wav", "symbol_rate=24000"),
        ("file.sigmf-meta", "symbol_rate=24000"),
        ("stream.cs8", "sps=2"),
    ],
)
def test_its_recordings_are_received(cli, flowgraph, air, setting):
    cli(f"run {flowgraph} --set air={air} --set output=out --set sps=2 --set {setting}")
    assert Path("out").read_bytes() == Path("payload.bin").read_bytes()


def test_send_makes_the_same_signal(cli):
    cli("run flowgraphs/send.toml --set sps=2 --set input=payload.bin --set air=again.cu8 --set esn0=2")
    assert np.abs(np.fromfile("again.cu8", "u1").astype(int) - np.fromfile("file.cu8", "u1")).max() <= 1


@pytest.mark.parametrize("name", ["ordinary", "coupled"])
def test_its_codes_open_whole(cli, name):
    cli(f"code export {name}.json again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(Path(f"{name}.json").read_text())


def test_its_reports_plot(cli):
    cli("plot results.json coupled-results.json floor.json thresholds.json --out all.png")
    cli("plot enumerator.json --out words.png")
    assert min(Path(name).stat().st_size for name in ("all.png", "words.png")) > 10_000


def test_a_sweep_resumes_to_the_counts_of_the_release(cli):
    line = "simulate mnp-1200 --k 360 --esn0 -4.5 --errors 1e6 --max-frames 2048 --precision mixed"
    (point,) = cli(f"{line} --out results.json --json")["points"]
    expected = analysis.load_results("finished.json").points[0].counts
    if INSTRUCTION_SET == "AVX2":
        assert {name: point[name] for name in vars(expected)} == vars(expected)
    assert point["frames"] == 2048 and agrees(point["frame_errors"], 2048, expected.fer)
