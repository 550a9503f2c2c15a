"""The packet pair round channels that NumPy makes."""

import socket

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import wait_until

from mnstream import Batch, Flowgraph, InputError, PacketDecoder, PacketEncoder, blocks
from mnstream.runtime.sockets import free_endpoints
from mnstream.testing import run_block

PACKETS = [b"\0", b"hello", bytes(200), b"\xff" * 90, b"\x80\0\x80\0", *(bytes([at]) * 20 for at in range(8))]


def symbols_of(packets, code="mn-1200", rates=(0.1, 0.2, 0.25)):
    encoder = PacketEncoder(code)
    return np.concatenate([encoder.encode(each, rates[at % len(rates)]) for at, each in enumerate(packets)])


def with_noise(symbols, esn0_db, seed=1):
    noise = np.random.default_rng(seed).standard_normal(2 * len(symbols)).view(complex) * 10 ** (-esn0_db / 20) / 2**0.5
    return symbols + (noise if np.iscomplexobj(symbols) else noise.real)


def decoded(decoder, symbols, cuts=()):
    return [packet for piece in np.split(symbols, cuts) for packet in decoder.push(piece)] + decoder.finish()


@settings(max_examples=10)
@given(st.sets(st.integers(1, 30_000), max_size=9).map(sorted), st.sampled_from([1e-6, -1, 3e4]), st.integers(0, 3000))
def test_any_gain_sign_start_and_cuts(cuts, gain, start):
    decoder = PacketDecoder("mn-1200")
    assert decoded(decoder, gain * with_noise(np.append(np.zeros(start), symbols_of(PACKETS)), -3), cuts) == PACKETS
    assert decoder.esn0_db == pytest.approx(-3, abs=0.6) and decoder.lost_packets == 0


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize("kind", ["bpsk", "qpsk", "mirrored", "odd"])
@pytest.mark.parametrize("level", [-3, 20])
def test_complex_symbols_at_any_ambiguity(kind, turn, level):
    sent = symbols_of(PACKETS, "mnp-1200").astype(float)
    sent = np.pad(sent, 1) if kind == "odd" else sent
    symbols = sent * np.exp(0.4j) if kind == "bpsk" else sent.view(complex) / 2**0.5
    symbols = with_noise(symbols.conj() if kind == "mirrored" else symbols, level + 3 * (kind != "bpsk")) * 1j**turn
    decoder = PacketDecoder("mnp-1200")
    assert decoded(decoder, symbols, [500, 5001, 9000]) == PACKETS
    assert decoder.esn0_db == pytest.approx(level + 3 * (kind != "bpsk"), abs=1)


@pytest.mark.parametrize("fault", ["lost", "added", "many", "inverted", "turned"])
@pytest.mark.parametrize("frame", [3, 17, 18])
def test_a_slip_costs_two_frames_at_most(fault, frame):
    packets = [bytes([at]) * 9 for at in range(20)]
    symbols, at = symbols_of(packets, rates=[0.2]).astype(float), frame * 1344 + 400
    spoilt = {
        "lost": np.delete(symbols, at),
        "added": np.insert(symbols, at, 1),
        "many": np.delete(symbols, slice(at, at + 700)),
        "inverted": np.append(symbols[:at], -symbols[at:]),
        "turned": np.append(symbols[:at].view(complex), 1j * symbols[at:].view(complex)),
    }[fault]
    decoder = PacketDecoder("mn-1200")
    arrived = decoded(decoder, with_noise(spoilt, -4))
    assert len(arrived) >= 18 and arrived == [each for each in packets if each in arrived]
    assert decoder.lost_packets == 20 - len(arrived)


def test_lone_frames_between_gaps_from_joined_encoders(rng):
    packets = [rng.bytes(8) for _ in range(40)]
    pieces = [np.append(np.zeros(rng.integers(6000)), PacketEncoder(rate=0.2).encode(each)) for each in packets]
    decoder = PacketDecoder()
    assert decoded(decoder, with_noise(np.concatenate(pieces), -3.5)) == packets


@pytest.mark.parametrize("code", ["mn-1200", "nr-1200-600"])
def test_the_longest_packet(code, rng):
    packet = rng.bytes(65_536)
    assert PacketDecoder(code).push(PacketEncoder(code, 0.5).encode(packet)) == [packet]


def test_noise_gives_nothing_and_a_cut_packet_counts_as_lost(rng):
    decoder = PacketDecoder()
    assert decoded(decoder, rng.standard_normal(200_000)) == [] and decoder.lost_packets == 0
    assert decoded(decoder, symbols_of([bytes(200)])[:5000]) == [] and decoder.lost_packets == 1


@pytest.mark.parametrize(
    ("packet", "cure"), [(b"", "give 1 to"), (bytes(65_537), "65,536"), ("text", "encode"), (5, "bytes")], ids=range(4)
)
def test_other_packets_are_refused(packet, cure):
    with pytest.raises(InputError, match=cure):
        PacketEncoder().encode(packet)


def test_the_blocks_in_a_graph(rng):
    rows, sink = rng.integers(0, 256, (30, 50), np.uint8), blocks.ArraySink()
    chain = [blocks.PacketEncoder(rate=0.2), blocks.AwgnChannel(-2), blocks.PacketDecoder()]
    report = Flowgraph().connect(blocks.ArraySource(rows), *chain, sink).run().report
    assert np.array_equal(Batch(sink.data).data[:, :50], rows) and report["packets"] == 30


def test_datagrams_through_the_two_graphs(spawn):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(0.2)
        middle, free = free_endpoints(2)
        port = int(free.rpartition(":")[2])
        spawn(f"run packet_encode --set input=udp://127.0.0.1:{port} --set output={middle}")
        spawn(f"run packet_decode --set input={middle} --set output=udp://127.0.0.1:{udp.getsockname()[1]}")

        def echo():
            udp.sendto(b"hello", ("127.0.0.1", port))
            try:
                return udp.recv(99)
            except TimeoutError:
                return None

        assert wait_until(echo) == b"hello"


def test_a_recorded_file_also_arrives_as_qpsk(cli, payload, tmp_path):
    sent = payload(5000)
    cli(f"run record --set input={sent} --set output=air.f32 --set esn0=0")
    (1j * np.fromfile(tmp_path / "air.f32", np.complex64)).tofile(tmp_path / "air.cf32")
    assert cli("run replay --set input=air.cf32 --set output=copy --json")["complete"]
    assert (tmp_path / "copy").read_bytes() == sent.read_bytes()


@pytest.mark.parametrize("code", ["mn-1200", "mnp-1200", "wifi-648-324"])
def test_the_pair_and_the_chains_of_single_stages_read_each_other(code, payload, tmp_path):
    sent = payload(2000)
    stages = blocks.CcdmMatcher(code), blocks.InnerEncoder(code), blocks.BpskMapper(), blocks.Framer(code)
    Flowgraph().connect(
        blocks.FileSource(code, path=sent), *stages, blocks.PacketDecoder(code), blocks.FileSink(tmp_path / "one")
    ).run()
    stages = blocks.FrameSync(code), blocks.LlrDemapper(), blocks.BpDecoder(code), blocks.CcdmDematcher(code)
    Flowgraph().connect(
        blocks.FileSource(code, path=sent), blocks.PacketEncoder(code), *stages, blocks.FileSink(tmp_path / "other")
    ).run()
    assert (tmp_path / "one").read_bytes() == (tmp_path / "other").read_bytes() == sent.read_bytes()


def test_bits_are_not_taken_for_bytes():
    graph = Flowgraph().connect(blocks.RandomSource(), blocks.PacketEncoder(), blocks.NullSink())
    with pytest.raises(InputError, match="its input is bits; give it rows of bytes"):
        graph.check()


@pytest.mark.parametrize("kind", [blocks.FrameSync, blocks.PacketDecoder])
def test_each_run_of_a_block_tells_of_its_own_troubles(kind, caplog):
    block, samples = kind(), np.random.default_rng(0).standard_normal(50_000, np.float32)
    samples[:3] = np.nan
    for _ in range(2):
        caplog.clear()
        run_block(block, samples)
        assert "no frame in 50,000 samples" in caplog.text and "NaN or infinite" in caplog.text
        assert block.summary().endswith(", 3 invalid samples")
