"""What was written against release ac0635e, or stored with it, still works."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from mnstream import load_flowgraph

RELEASE = Path(__file__).parent / "ac0635e"
SURFACE = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", SURFACE["variables"])
def test_its_flowgraphs_load_and_the_names_of_their_blocks_stay(name):
    needed = ("input", "output", "air", "air_in", "air_out")
    paths = {key: f"{key}.cf32" for key, default in SURFACE["variables"][name].items() if key in needed and not default}
    load_flowgraph(f"flowgraphs/{name}.toml", **paths)
    assert load_flowgraph(name, **paths)._blocks_named(SURFACE["blocks"][name])


@pytest.mark.parametrize("flowgraph", ["radio_receive", "flowgraphs/radio_receive.toml"])
@pytest.mark.parametrize(
    "settings",
    [
        "air=audio.wav --set code=mnq-1200",
        "air=fading.wav --set code=mnq-1200",
        "air=qam.cs8 --set symbol_rate=9600 --set sample_rate=28800",
        "air=plain.cs8 --set code=mnq-1200 --set symbol_rate=1 --set sample_rate=2",
    ],
)
def test_its_recordings_are_received(cli, flowgraph, settings):
    cli(f"run {flowgraph} --set output=out --set {settings}")
    assert Path("out").read_bytes() == Path("payload.bin").read_bytes()


def test_its_receiver_of_six_blocks(cli):
    text = Path("flowgraphs/receive.toml").read_text().replace('"modem_receiver"', '"modem_receiver.toml"')
    Path("flowgraphs/receive.toml").write_text(text)
    report = cli(
        "run flowgraphs/receive.toml --set output=out --set air=plain.cs8 --set code=mnq-1200 --set sps=2 --json"
    )
    assert "demodulator" not in report["blocks"] and Path("out").read_bytes() == Path("payload.bin").read_bytes()


def test_send_makes_the_same_signal(cli):
    # These flags choose the code and the mode that `--esn0 19` chose in that release.
    cli("send payload.bin again.cs8 --code mnq-12000 --esn0 19.04 --symbol-rate 9600 --sample-rate 28800 --offset 6000")
    new, old = np.fromfile("again.cs8", "i1").astype(int), np.fromfile("qam.cs8", "i1")
    assert np.abs(np.pad(new, (0, len(old) - len(new))) - old).max() <= 1  # That release ended with a silence.


def test_its_code_and_reports_open(cli):
    cli("code export code.json again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(Path("code.json").read_text())
    cli("plot results.json floor.json thresholds.json --out all.png")
    assert Path("all.png").stat().st_size > 10_000


def test_a_graph_that_is_split_between_two_of_its_stages(spawn, endpoint):
    line = f"run receive --set output=out --set air=plain.cs8 --set code=mnq-1200 --set sps=2 --port {endpoint[16:]}"
    parts = [
        spawn(f"{line} --only {part}")
        for part in ("air,tones,gain", "detector,sync,carrier,snr,decoder,dematcher,sink")
    ]
    assert all(part.end() for part in parts) and Path("out").read_bytes() == Path("payload.bin").read_bytes()
