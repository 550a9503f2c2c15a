"""Against the real thing: GNU Radio, run by the system's Python."""

import subprocess
import time

import numpy as np
import pytest
from mnstream.blocks import ZmqSink, ZmqSource
from support import ROOT, Collect, Play, wait_until

from mnstream import Batch, Flowgraph
from mnstream.runtime.sockets import free_endpoints

PYTHON = "/usr/bin/python3"
# Passes a stream on, with tags of every kind added to it.
RELAY = """
import sys, pmt
from gnuradio import blocks, gr, zeromq
source_kind, sink_kind, size, tags, first, second = sys.argv[1:]
size, tags = int(size), tags == "True"
keyed = {"key": "mn"} if sink_kind == "pub" else {}
source = getattr(zeromq, source_kind + "_source")(size, 1, first, 100, tags, -1, **keyed)
sink = getattr(zeromq, sink_kind + "_sink")(size, 1, second, 100, tags, -1, **keyed)
value = pmt.make_tuple(
    pmt.to_pmt({"a": [1, 2.5, "x"], "b": 1j}), pmt.from_uint64(2**63), pmt.from_long(-2**40), pmt.PMT_NIL,
    pmt.init_f32vector(3, [1, 2, 3]), pmt.init_c64vector(1, [1j]), pmt.init_u8vector(2, [1, 2]), pmt.PMT_T,
)
strobe = blocks.tags_strobe(size, value, 777, pmt.intern("rx_time"))
top = gr.top_block()
if tags:
    share = blocks.tag_share(size, size)
    top.connect(source, share, sink)
    top.connect(strobe, (share, 1))
else:
    top.connect(source, sink)
top.run()
"""


@pytest.fixture(scope="module", autouse=True)
def installed():
    if subprocess.run(f"{PYTHON} -c 'import gnuradio.zeromq'", shell=True, capture_output=True).returncode:
        pytest.skip(f"{PYTHON} has no GNU Radio; install Debian's package gnuradio")


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(
    ("sending", "receiving", "item"), [("push", "pull", "float32"), ("pub", "sub", "complex64"), ("rep", "req", "byte")]
)
def test_through_gnu_radio_and_back(spawn, rng, sending, receiving, item, tags):
    first, second = free_endpoints(2)
    data = rng.integers(0, 200, (300, 100)).astype(item.replace("byte", "uint8"))
    common, sink = {"item": item, "tags": tags, "topic": "mn" * (sending == "pub")}, Collect()

    def once_gnu_radio_listens():  # Its PUB sink drops what comes before the subscription.
        wait_until(lambda: source.link.met)
        time.sleep(0.5)
        yield Batch(data, {"weight": np.arange(300)})

    source = ZmqSource(second, pattern=receiving, frame_length=100, timeout_s=1.5, **common)
    graph = Flowgraph().connect(source, sink)
    graph.connect(Play(once_gnu_radio_listens()), ZmqSink(first, pattern=sending, **common))
    spawn("", RELAY, receiving, sending, data.itemsize, tags, first, second, program=(PYTHON, "-c"))
    graph.run()
    assert np.array_equal(sink.items, data.ravel())
    if tags:
        assert sink.tag("weight").tolist() == list(range(300))


def test_a_file_through_the_shipped_example(spawn, payload, tmp_path):
    spawn("-o .", ROOT / "flowgraphs/channel.grc", program=(PYTHON, "/usr/bin/grcc"), env={"HOME": str(tmp_path)}).end()
    sent, (first, second) = payload(100_000), free_endpoints(2)
    receiver = spawn(f"run rx --set output=out --set item=complex64 --set endpoint={second} --json")
    spawn(f"mnstream_channel.py --tx {first} --rx {second} --esn0-db=-2", program=(PYTHON,))
    spawn(f"run tx --set input={sent} --set item=complex64 --set endpoint={first}").end()
    sync = receiver.end()["blocks"]["sync"]
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()
    assert sync["esn0_db"] == pytest.approx(-2, abs=0.7) and sync["frequency"] == pytest.approx(5e-4, rel=0.02)
