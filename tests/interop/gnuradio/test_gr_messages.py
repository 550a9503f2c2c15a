import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mnstream.interop.gnuradio import pmt
from mnstream.interop.gnuradio.gr_messages import Message, Tag, pack, unpack
from mnstream.interop.gnuradio.gr_stream import StreamCutter
from mnstream.runtime.wire import Malformed

FLOAT = np.dtype(np.float32)
# From a GNU Radio 3.10.5 PUSH sink.
PLAIN = bytes.fromhex("0000803f000080bf0000003f00000040")
TAGGED = (
    bytes.fromhex("f05f01 0000000000000000 0100000000000000 0200000000000000 020006776569676874 0300000058 0200027478")
    + PLAIN
)


def test_a_capture():
    assert unpack([PLAIN[:3], PLAIN[3:]], FLOAT, False).items.tolist() == [1, -1, 0.5, 2]
    message = unpack([TAGGED], FLOAT, True)
    assert (message.items.tobytes(), message.offset, message.tags) == (PLAIN, 0, [Tag(2, "weight", 88)])
    assert pack(message) == TAGGED.replace(b"\0\2tx", b"\0\10mnstream")


@pytest.mark.parametrize(
    ("data", "tags", "cause"),
    [
        (TAGGED, False, "pass_tags on"),
        (PLAIN, True, "pass_tags off"),
        (PLAIN[:-1], False, "item type"),
        (TAGGED[:30], True, "cut short"),
    ],
)
def test_a_mismatch_names_its_cause(data, tags, cause):
    with pytest.raises(Malformed, match=cause):
        unpack([data], FLOAT, tags)


def test_deep_nesting_and_huge_counts():
    nested = TAGGED.replace(bytes.fromhex("0300000058"), b"\7\6" * 50_000 + b"\6")
    assert unpack([nested], FLOAT, True).items.tobytes() == PLAIN
    with pytest.raises(Malformed):
        unpack([TAGGED[:11] + struct.pack("<Q", 2**63) + TAGGED[19:]], FLOAT, True)


@given(st.integers(0, len(TAGGED)), st.binary(max_size=12), st.booleans())
def test_any_damage_is_read_or_refused(at, junk, tags):
    data = TAGGED[:at] + junk + TAGGED[at + len(junk) :]
    try:
        message = unpack([data], FLOAT, tags)
    except Malformed:
        return
    assert data.endswith(message.items.tobytes())
    cutter = StreamCutter(2)
    assert all(frames.shape[1] == 2 for frames, _ in [*cutter.add(message), *cutter.cut()])


@given(st.sets(st.integers(1, 99)), st.sets(st.integers(1, 20)))
def test_frames_survive_any_boundaries_and_gaps(cuts, dropped):
    cutter, made, arrived = StreamCutter(10), [], set()
    for number, items in enumerate(np.split(np.arange(100), sorted(cuts))):
        if number not in dropped:
            arrived |= set(items)
            tags = [Tag(int(at), "weight", int(at) // 10 + 1) for at in items if at % 10 == 0]
            made += [*cutter.add(Message(items, int(items[0]), tags)), *cutter.cut()]
    whole = [frame for frame in range(10) if arrived >= set(range(10 * frame, 10 * frame + 10))]
    found = [
        (row.tolist(), tags["index"][at], tags["weight"][at]) for frames, tags in made for at, row in enumerate(frames)
    ]
    assert found == [(list(range(10 * frame, 10 * frame + 10)), frame, frame + 1) for frame in whole]
    assert cutter.items_lost == max(arrived) + 1 - len(arrived)


@pytest.mark.parametrize(
    "vector", ["0a08 00000002 0100" + "3ff0000000000000" * 2, "0a0a 00000001 0100" + "3ff0000000000000" * 2]
)
def test_a_vector_from_gnu_radio_3_8_is_skipped(vector):
    assert (
        unpack([TAGGED.replace(bytes.fromhex("0300000058"), bytes.fromhex(vector))], FLOAT, True).items.tobytes()
        == PLAIN
    )


def test_a_pdu_is_named_on_a_stream_socket_and_read_elsewhere():
    captured = b"\x07\t\x07\x02\x00\x01a\x03\x00\x00\x00\x01\x06\n\x00\x00\x00\x00\x03\x01\x00abc"
    assert pmt.read_pdu(captured) == pmt.read_pdu(pmt.write_pdu(b"abc")) == (1, b"abc")
    with pytest.raises(Malformed, match="PDU"):
        unpack([captured], FLOAT, False)


@given(st.lists(st.integers(0, 14), max_size=30).map(bytes) | st.binary(max_size=30))
def test_any_bytes_are_a_pmt_or_refused(data):
    with contextlib.suppress(Malformed):
        assert isinstance(pmt.Reader(data).value(), bool | int | float | str | None)
    with contextlib.suppress(Malformed):
        assert data.endswith(pmt.read_pdu(b"\7\6" + data)[1])
