"""Whole sessions on a simulated shared channel, in simulated time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shared_channel import RATES, SharedChannel

import mnstream
from mnstream.channels.radio import PRESETS
from mnstream.interop.traffic.destination import Destination
from mnstream.link.files.streamed import Offer
from mnstream.link.repeats import Incoming, Outgoing
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.format.codewords import ModeCoders
from mnstream.modem.sessions.parity import HeldFrames, parity_items
from mnstream.modem.sessions.station import Station, Timing
from mnstream.modem.sessions.transfer import Transfer
from mnstream.modem.sessions.turns import Call, Flag, Receipt, callsign, items_in
from mnstream.modem.transmit.peaks import SPS, limited, trade_of

FORMAT = AirFormat(mnstream.load_code("mnq-12000"))


@pytest.fixture
def station(tmp_path):
    """Makes a station that offers some bytes, and receives into the file of its own name."""

    def make(name, content=None, output=True, timeout_s=90.0, seed=None):
        offer = None
        if content is not None:
            (tmp_path / f"{name}.sent").write_bytes(content)
            offer = Offer(str(tmp_path / f"{name}.sent"))
        transfer = Transfer(offer, Destination(str(tmp_path / name), mnstream.Block(), 10) if output else None)
        made = Station(
            FORMAT, RATES, transfer, Timing(timeout_s=timeout_s), seed=ord(name[0]) if seed is None else seed
        )
        made.answers_to = [name]
        made.transfer = transfer
        return made

    return make


def run(channel, *stations, most_s=400):
    channel.run(lambda: all(each.transfer.last for each in stations), most_s)
    return [each.transfer.last.failure for each in stations]


@pytest.mark.parametrize(
    ("preset", "snr_db", "content"),
    [("voice", 20, None), ("voice", 0, bytes(700)), ("hf_poor", 10, b"\xff" * 3000), ("voice", 10, b"")],
    ids=["random", "zeros", "ones", "empty"],
)
def test_data_goes_both_ways_and_both_end_cleanly(station, tmp_path, rng, preset, snr_db, content):
    content = rng.bytes(9000) if content is None else content
    a, b = station("A", content), station("B", b"Some text in reply. " * 20)
    a.call("A", "B")
    channel = SharedChannel([a, b], PRESETS[preset], snr_db)
    assert run(channel, a, b) == [None, None]
    assert (tmp_path / "B").read_bytes() == content and (tmp_path / "A").read_bytes() == b"Some text in reply. " * 20
    assert channel.collision_s == 0
    assert not content or a.transfer.last.data_sending.is_fading == (preset == "hf_poor")


def test_the_rate_follows_the_channel(station, rng):
    a, b = station("A", rng.bytes(30_000)), station("B")
    a.call("A", "B")
    channel = SharedChannel([a, b], PRESETS["voice"], 20)
    channel.run(lambda: a.session.turns == 2)
    fast = a.session.data_sending.mode
    channel.snr_db = 8
    channel.run(lambda: a.session.outgoing.acknowledged > 3000 and a.session.data_sending.mode.k < fast.k, 150)
    slow = a.session.data_sending.mode
    assert fast.k / fast.data_symbols > 4 and 1 < slow.k / slow.data_symbols < 2.5


def test_lost_acknowledgements_and_a_dropout_cost_only_time(station, tmp_path, rng):
    content = rng.bytes(9000)
    a, b = station("A", content), station("B")
    a.call("A", "B")
    channel = SharedChannel([a, b], PRESETS["voice"], 15)
    # The first two answers are lost, then everything for half a minute, and then the last acknowledgement.
    final = []

    def is_out(sender):
        if sender is b and b.session and b.session.is_done:
            final.append(b.session.turns)
            return b.session.turns <= final[0] + 1
        return (sender is b and b.session and b.session.turns <= 2) or 27 < channel.seconds < 57

    channel.is_out = is_out
    assert run(channel, a, b) == [None, None]
    assert (tmp_path / "B").read_bytes() == content and channel.seconds > 57 and len(b.transfer.deliveries) == 1


@pytest.mark.parametrize("seed", [1, 2])
def test_two_stations_that_call_at_once_end_in_one_session(station, tmp_path, seed):
    a, b = station("A", b"from A", seed=seed), station("B", b"from B", seed=seed + 10)
    a.call("A", "B")
    b.call("B", "A")
    channel = SharedChannel([a, b], PRESETS["voice"], 10)
    assert run(channel, a, b) == [None, None] and channel.collision_s > 1
    assert (tmp_path / "A").read_bytes() == b"from B" and (tmp_path / "B").read_bytes() == b"from A"


def test_a_station_waits_for_a_clear_channel_and_ignores_the_others(station, tmp_path, rng):
    content = rng.bytes(5000)
    a, b, c, d = station("A", content), station("B"), station("C", b"my turn"), station("D")
    a.call("A", "B")
    channel = SharedChannel([a, b, c, d], PRESETS["voice"], 15)
    channel.run(lambda: channel.seconds > 6)
    c.call("C", "D")
    assert run(channel, a, b, c, d) == [None] * 4 and channel.collision_s == 0
    assert (tmp_path / "B").read_bytes() == content and (tmp_path / "D").read_bytes() == b"my turn"


def test_a_station_does_not_answer_its_own_echo(station, rng):
    a = station("A", b"x", timeout_s=12)
    a.call("A", "B")
    delayed = np.zeros(4300 * SPS, np.complex64)  # So late that the station hears all of its call.
    while not a.transfer.last:
        a.push(delayed[:256] + 0.1 * rng.standard_normal(512, "f").view("F"))
        sent = a.pull()
        delayed = np.concatenate([delayed[256:], np.pad(sent, (0, 256 - len(sent)))])
    assert a.listener.frames > a.listener.failed_frames and "B did not answer" in a.transfer.last.failure


def test_a_broken_transfer_fails_at_both_ends_and_resumes(station, tmp_path, rng):
    content = rng.bytes(24_000)
    a, b = station("A", content, timeout_s=15), station("B", timeout_s=15)
    a.call("A", "B")
    channel = SharedChannel([a, b], PRESETS["voice"], 20)
    channel.is_out = lambda _: b.transfer.figures(None)["bytes_received"] > 8000
    assert run(channel, a, b) == [f"{name} is gone: nothing has come from it for 15 s" for name in "BA"]
    kept = b.transfer.arrival.size
    assert not (tmp_path / "B").exists() and a.transfer.figures(a.transfer.last)["bytes_acknowledged"] < kept < len(
        content
    )

    a, b = station("A", content, seed=5), station("B")
    a.call("A", "B")
    assert run(SharedChannel([a, b], PRESETS["voice"], 20), a, b) == [None, None]
    assert (tmp_path / "B").read_bytes() == content and b.transfer.arrival.resumed == kept
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A.sent", "B"]


def test_a_file_that_is_not_delivered_is_not_acknowledged(station, tmp_path):
    a, b = station("A", b"first"), station("B")
    (tmp_path / "A.sent").write_bytes(b"other")
    a.call("A", "B")
    failures = run(SharedChannel([a, b], PRESETS["voice"], 15), a, b)
    assert "B ended the session: the file does not match its hash" in failures[0] and "hash" in failures[1]
    assert not (tmp_path / "B").exists()


@pytest.mark.parametrize(("bits", "k", "esn0_db"), [(2, 6000, 0.2), (6, 6000, 8.3)])
def test_parity_rescues_the_frame_that_it_belongs_to(rng, bits, k, esn0_db):
    mode, decoders = FORMAT.nearest_mode(k, bits), ModeCoders(FORMAT)
    messages = rng.integers(0, 2, (3, mode.k), np.uint8)
    words, sent = ModeCoders(FORMAT).encode(messages, mode)
    llr = FORMAT.llrs(mnstream.awgn(FORMAT.data(sent, mode), esn0_db, 1), mode, np.full((3, 1), 10 ** (esn0_db / 10)))
    assert not decoders.decode(llr, mode).ok.any()
    held = HeldFrames(FORMAT, decoders)
    held.hold(mode, llr[0])
    held.hold(mode, llr[1])
    assert all(held.rescue(item) is None for item in parity_items(FORMAT, mode, words[2], sent[2]))
    for frame in (1, 0):
        outcomes = map(held.rescue, parity_items(FORMAT, mode, words[frame], sent[frame]))
        assert (next(bits for bits in outcomes if bits is not None) == messages[frame]).all()


@pytest.mark.parametrize(("bits", "level_db"), [(1, 1.0), (2, 1.0), (4, 3.0), (8, 6.0)])
def test_every_mode_has_one_peak_and_stays_in_its_band(rng, bits, level_db):
    mode = FORMAT.nearest_mode(6000, bits)
    symbols = FORMAT.frames(ModeCoders(FORMAT).encode(rng.integers(0, 2, (4, mode.k), np.uint8), mode)[1], mode).ravel()
    samples = limited(symbols, level_db)
    power = np.abs(np.fft.fft(samples)) ** 2
    assert np.abs(samples).max() == pytest.approx(1, abs=1e-5)
    assert power[np.abs(np.fft.fftfreq(len(power), 1 / SPS)) > 0.7].sum() < 10**-3.6 * power.sum()
    assert trade_of(symbols, level_db).backoff < trade_of(symbols, 20).backoff / 1.3


@given(st.from_regex(r"[A-Z0-9][A-Z0-9/-]{0,9}", fullmatch=True), st.integers(0, 2**24 - 1))
def test_a_call_survives_packing(name, nonce):
    assert Call.unpacked(Call(callsign(name.lower()), nonce, 1).packed() + bytes(5)) == Call(name, nonce, 1)


@given(st.binary(max_size=40), st.integers(0, 2**34))
def test_any_bytes_read_as_items_and_receipts(content, whole):
    assert sum(len(item) + 2 for _, item in items_in(content)) <= len(content)
    assert Receipt.unpacked(content, whole).whole >= 0
    receipt = Receipt(whole, [(whole + 5, whole + 9)], Flag.HAS_LENGTH, -3.25, 2, 7, 1234)
    assert Receipt.unpacked(receipt.packed(), whole + 99) == receipt


@given(st.binary(max_size=300), st.lists(st.tuples(st.integers(1, 60), st.booleans(), st.booleans()), max_size=40))
def test_streams_give_every_byte_once_and_in_order(content, steps):
    outgoing, incoming, received = Outgoing(), Incoming(), b""
    outgoing.write(content)
    for room, arrives, is_told in [*steps, *[(60, True, True)] * 90]:
        start, piece = outgoing.next_span(room)
        received += incoming.take(start, piece) if arrives else b""
        if is_told:
            outgoing.note_arrived(incoming.delivered, incoming.spans())
        if piece:
            outgoing.repeat((start, start + len(piece)))
        assert outgoing.acknowledged <= len(received)
    assert received == content


def test_a_receiver_that_was_killed_resumes(station, tmp_path, rng):
    content = rng.bytes(14_000)
    a, killed = station("A", content), station("B")
    a.call("A", "B")
    SharedChannel([a, killed], PRESETS["voice"], 20).run(lambda: killed.transfer.figures(None)["bytes_received"] > 1000)
    a, b = station("A", content, seed=5), station("B")
    a.call("A", "B")
    assert run(SharedChannel([a, b], PRESETS["voice"], 20), a, b) == [None, None]
    assert (tmp_path / "B").read_bytes() == content and b.transfer.arrival.resumed == killed.transfer.arrival.size


def test_a_quota_and_a_list_of_callers(station, tmp_path):
    a, b = station("A", bytes(5000), timeout_s=12), station("B")
    b.transfer._room = 4000
    a.call("A", "B")
    assert all(
        "quota has room for only 4,000" in failure for failure in run(SharedChannel([a, b], PRESETS["voice"], 20), a, b)
    )
    b.callers, a.transfer.last = ["C"], None
    a.call("A", "B")
    assert "did not answer" in run(SharedChannel([a, b], PRESETS["voice"], 20), a)[0]
    assert [path.name for path in tmp_path.iterdir()] == ["A.sent"]
