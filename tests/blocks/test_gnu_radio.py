"""Against the real thing: GNU Radio, run by the system's Python."""

import subprocess
import time

import numpy as np
import psutil
import pytest
from mnstream.blocks import ZmqSink, ZmqSource
from support import ROOT, Collect, Play, wait_until

from mnstream import Batch, Flowgraph
from mnstream.runtime.sockets import free_endpoints

pytestmark = pytest.mark.slow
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
    sync = receiver.end()["blocks"]["decoder"]
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()
    assert sync["esn0_db"] == pytest.approx(-2, abs=0.7) and sync["frequency"] == pytest.approx(5e-4, rel=0.02)


RADIO = """
import sys
from gnuradio import channels, filter, gr, zeromq
top = gr.top_block()
source, sink = zeromq.pull_source(8, 1, sys.argv[1]), zeromq.push_sink(8, 1, sys.argv[2])
channel = channels.channel_model(noise_voltage=10 ** (3.5 / 20), frequency_offset=0.02, epsilon=1.0001)
top.connect(source, channel, filter.rational_resampler_ccc(6, 5), sink)
top.run()
"""


def test_the_modem_through_its_channel_model_and_resampler(spawn, payload, tmp_path):
    sent, (first, second) = payload(20_000), free_endpoints(2)
    receiver = spawn(f"run receive --set output=out --set air={second} --set sps=4.8 --json")
    spawn("", RADIO, first, second, program=(PYTHON, "-c"))
    spawn(f"run send --set input={sent} --set air={first} --set esn0=-4 --set code=mnp-1200").end()
    blocks = receiver.end()["blocks"]
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()
    assert blocks["demodulator"]["esn0_db"] == pytest.approx(-3.5, abs=1) and blocks["demodulator"][
        "frequency"
    ] == pytest.approx(0.08, abs=1e-3)


@pytest.fixture
def companion(cli, spawn, tmp_path):
    folder = tmp_path / "it's ${a} folder"
    cli("grc --out", folder)

    def compiled(name):
        environment = {"HOME": str(tmp_path), "GRC_BLOCKS_PATH": str(folder)}
        spawn("-o .", folder / f"{name}.grc", program=(PYTHON, "/usr/bin/grcc"), env=environment).end()
        assert (tmp_path / f"{name}.py").exists()
        return f"-u {name}.py"

    return compiled


def test_the_codec_example_and_the_live_one(companion, spawn, tmp_path):
    companion("mnstream_live")
    spawn(companion("mnstream_codec"), program=(PYTHON,)).end()
    assert (tmp_path / "decoded.txt").read_text() == "Hello, mnstream\n" * 1000
    missing = spawn("mnstream_codec.py", program=(PYTHON,), env={"MNSTREAM_PYTHON": "/no/python"})
    assert "cannot run /no/python" in missing.communicate()[1]


def test_the_modem_example_tells_of_a_death_and_leaves_no_process(companion, spawn):
    graph = spawn(companion("mnstream_modem"), program=(PYTHON,))
    assert any(b"Hello, mnstream".hex(" ") in line for line in graph.stdout)
    receiver, transmitter = sorted(psutil.Process(graph.pid).children(), key=lambda child: "send" in child.cmdline())
    receiver.kill()
    assert any("receiver: error: its mnstream process was killed" in line for line in graph.stderr)
    graph.kill()
    assert wait_until(lambda: not transmitter.is_running() or transmitter.status() == "zombie", 20)


CHANGING = """
import sys; sys.path.append(sys.argv[1])
import mnstream_blocks, pmt, time
from gnuradio import blocks, digital, gr
top, message = gr.top_block(), [at * at % 7 % 2 for at in range(1001)]
encoder, sink = mnstream_blocks.Encoder("mnp-1200", 0.1), blocks.vector_sink_b()
decoder = mnstream_blocks.Decoder("mnp-1200", 0.3, -1)
chain = blocks.throttle(1, 20_000), encoder, digital.chunks_to_symbols_bf([-5, 5]), decoder
top.connect(blocks.vector_source_b(message, True), *chain, sink)
top.start()
for rate in (0.1, 0.5):
    encoder.set_rate(rate)
    while not any(pmt.to_python(tag.key) == "k" and pmt.to_python(tag.value) == 1200 * rate for tag in sink.tags()):
        time.sleep(0.2)
top.stop(); top.wait()
print(len(sink.data()) > 600 and list(sink.data()) == (message * 9999)[: len(sink.data())])
"""


def test_the_rate_changes_while_the_graph_runs(cli, spawn):
    cli("grc --out grc")
    assert spawn("", CHANGING, "grc", program=(PYTHON, "-c")).end() == "True\n"


RESTARTING = """
import sys; sys.path.append(sys.argv[1])
import mnstream_blocks, time
from gnuradio import blocks, digital, gr
top, message = gr.top_block(), [at * at % 7 % 2 for at in range(1001)]
source, sink = blocks.vector_source_b(message, True), blocks.vector_sink_b()
encoder, decoder = mnstream_blocks.Encoder("mn-1200", 0.3, True), mnstream_blocks.Decoder("mn-1200", 0.3, 1, True)
top.connect(source, blocks.throttle(1, 20_000), encoder, digital.chunks_to_symbols_bf([5, -5]), decoder, sink)

def is_right_from(first):
    while len(sink.data()) < first + 3000:
        time.sleep(0.1)
    data = bytes(sink.data()[first:])
    return data in bytes(message * (len(data) // 1000 + 2))

top.start()
outcomes = [is_right_from(0)]
top.lock(); top.unlock()
outcomes.append(is_right_from(len(sink.data())))
top.stop(); top.wait()
sink.reset()
top.start()
outcomes.append(is_right_from(0))
top.stop(); top.wait()
print(outcomes)
"""


def test_the_coders_give_right_frames_after_unlock_and_after_stop(cli, spawn):
    cli("grc --out grc")
    assert spawn("", RESTARTING, "grc", program=(PYTHON, "-c")).end() == "[True, True, True]\n"


SLIDING = """
import mnstream_packets, pmt, time
from gnuradio import blocks
from PyQt5 import Qt
application, top, store = Qt.QApplication([]), mnstream_packets.mnstream_packets(), blocks.message_debug()
top.msg_connect(top.decoder, "pdus", store, "store")
symbols = []
def counted(wait_ms, receive=top.encoder._receive):
    message = receive(wait_ms)
    symbols.extend([len(message) // 4] if message else [])
    return message
top.encoder._receive = counted
top.start()
for rate in (0.5, 0.1):
    top.set_rate(rate)
    wanted = store.num_messages() + 12
    while store.num_messages() < wanted:
        time.sleep(0.1)
top.stop(); top.wait()
arrived = {bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(at)))) for at in range(store.num_messages())}
print("result", arrived, sorted(set(symbols)))
"""


def test_packets_cross_gnu_radios_own_modem_while_the_rate_changes(companion, spawn):
    companion("mnstream_packets")
    out = spawn("", SLIDING, program=(PYTHON, "-c"), env={"QT_QPA_PLATFORM": "offscreen"}).end()
    assert "result {b'Hello, mnstream'} [1344, 2688]" in out  # One frame at rate 0.5, and two at 0.1.
