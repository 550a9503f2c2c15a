import csv
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noisy

from mnstream import Block, Codec, Flowgraph, InputError, Matcher, Port, RunError, load_code, load_flowgraph
from mnstream.symbol_link.arq import Repeater
from mnstream.symbol_link.packets import payload_bytes
from mnstream.symbol_link.rate_control import RateController


@pytest.mark.parametrize("esn0_db", [-7.1, -5.0, -3.3, -1.9])
def test_the_chosen_weight_is_close_to_the_target(esn0_db):
    codec = Codec("mn-1200", weight=RateController(load_code("mn-1200"), 0.01, 0).setting_for(esn0_db))
    assert 0.001 < 1 - codec.decode(noisy(codec, esn0_db, 8000)[1]).ok.mean() < 0.016


def test_a_code_without_curves_says_how_to_get_them():
    with pytest.raises(InputError, match="--curves"):
        RateController(replace(load_code("mn-1200"), curves=()))


@given(st.integers(1, 3000), st.integers(0, 10**6))
def test_repeats_deliver_everything_despite_lost_packets_and_reports(size, seed):
    rng, repeater, have = np.random.default_rng(seed), Repeater(size), np.zeros(size + 1, bool)
    for _ in range(2000):
        room = int(rng.integers(6, 67))
        start = repeater.next_packet(room, another_pass=True)
        repeater.sent_notices(start is None)
        span = (0, 0) if start is None or rng.random() < 0.3 else (start, min(start + room, size))
        have[slice(*span)] = True
        if rng.random() < 0.9:
            repeater.hear(np.array([[*span, have.argmin()]]))
        if repeater.done:
            break
    assert repeater.done and have[:size].all()


def test_the_rate_follows_a_drifting_channel(payload, tmp_path):
    sent, out, log = payload(300_000), tmp_path / "out", tmp_path / "log.csv"
    graph = load_flowgraph("adaptive", input=sent, output=out, log=log)
    report = graph.run().report
    assert out.read_bytes() == sent.read_bytes()
    rows = np.array([(row["esn0_db"], row["rate"]) for row in csv.DictReader(log.open()) if row["esn0_db"]], float)
    assert rows[rows[:, 0] < -6.5, 1].max() < 0.2 and rows[rows[:, 0] > 0, 1].min() > 0.48
    knowing, matcher = RateController(load_code("mn-1200"), 0.01, 0), Matcher(600)
    truth_db = graph.blocks["channel"].esn0_db_at(np.arange(report["frames"]))
    assert 0.85 * sum(payload_bytes(matcher.k(knowing.setting_for(level))) for level in truth_db) < 300_000


@dataclass
class FailingReturn(Block):
    """Passes frames on, and the first few reports back."""

    reports: int
    inputs = (Port("in", None), Port("heard", np.float64, feedback=True))
    outputs = (Port("out", None), Port("told", np.float64, feedback=True))

    def work(self, batch):
        if batch.port == "in":
            return batch
        self.reports -= len(batch)
        return replace(batch, port="told") if self.reports > 0 else None


def test_without_feedback_it_falls_back_to_the_safe_rate(payload, tmp_path):
    sent, out = payload(30_000), tmp_path / "out"
    source, *rest, sink = load_flowgraph("adaptive", input=sent, output=out, low=2, high=2).blocks.values()
    path = FailingReturn(200)
    graph = Flowgraph().connect(source, path, *rest, sink)
    report = graph.connect((sink, "feedback"), (path, "heard")).connect((path, "told"), source).run().report
    assert out.read_bytes() == sent.read_bytes()
    sender = report["blocks"]["adaptive_source"]
    assert sender["fallbacks"] >= 1 and sender["rate"] < 0.11 and sender["bytes_acknowledged"] > 5000


def test_a_hopeless_channel_ends_with_a_message(payload, tmp_path):
    graph = load_flowgraph("adaptive", input=payload(5000), output=tmp_path / "out", low=-30, high=-30)
    with pytest.raises(RunError, match="no file arrived"):
        graph.run()
    assert not (tmp_path / "out").exists()
