import json

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support import Collect, Play, in_background

from mnstream import Batch, Flowgraph
from mnstream.runtime import control, wire

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["data", "end", "int64", "O", "index"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["index", "x"]), inner),
)


@given(arrays(st.sampled_from(["u1", "i4", "f4", "c8", "?"]), array_shapes(min_dims=2, max_dims=2)))
def test_round_trip(data):
    batch = Batch(data, {"weight": 88, "ok": True, "esn0_db": np.arange(len(data)) / 3})
    header, found = wire.unpack([bytes(part) for part in wire.pack(batch, 7, 3)])
    assert (header.stream, header.seq, found.data.tobytes(), found.data.shape) == (7, 3, data.tobytes(), data.shape)
    assert all(np.array_equal(found.tags[name], values) for name, values in batch.tags.items())


@given(
    st.dictionaries(st.sampled_from(list(wire.Header.model_fields)), json_values, max_size=2),
    st.lists(st.binary(max_size=8), max_size=3),
)
def test_any_message_is_whole_or_malformed(changes, other_parts):
    header, *good_parts = map(bytes, wire.pack(Batch(np.ones((1, 2), np.float32), {"index": 0}), 0, 0))
    edited = json.dumps(json.loads(header) | changes).encode()
    for parts in ([edited, *good_parts], [header, *other_parts], other_parts):
        try:
            _, batch = wire.unpack(parts)
        except wire.Malformed:
            continue
        assert batch.data.tobytes() == parts[1]


@given(st.binary(max_size=30) | json_values.map(lambda value: json.dumps({"version": 1, "set": value}).encode()))
def test_any_control_request_gets_an_answer(request):
    assert set(control.answer(request, lambda changes: {"variables": changes})) in ({"error"}, {"variables"})


def message(seq, values=(1.0, 2.0), **fields):
    header = {
        "mnstream": 1,
        "kind": "data",
        "seq": seq,
        "dtype": "float32",
        "shape": [1, 2],
        "tags": {"weight": "int32"},
    }
    return [json.dumps(header | fields).encode(), np.float32(values).tobytes(), np.int32([88]).tobytes()]


@pytest.fixture
def talk(sockets, endpoint):
    """Stands in for the source with bare pyzmq, as docs/formats/wire-format.md describes."""

    def talk(messages, count):
        sink = Collect()
        graph = Flowgraph().connect(Play([]), sink)
        running = in_background(graph.run, only=["collect"], port=int(endpoint.split(":")[2]), check=False)
        socket = sockets(zmq.DEALER, connect=endpoint)
        for parts in messages:
            socket.send_multipart(parts)
        socket.send_json({"mnstream": 1, "kind": "end", "seq": count})
        assert socket.recv_json()["kind"] == "ack"
        return sink, running.result(30)

    return talk


def test_bad_messages_are_counted_and_never_used(talk):
    oversized = [*message(1)[:1], bytes(wire.MAX_MESSAGE_BYTES + 8), b""]
    bad = [[b"junk"], message(1, [9.0]), message(1, mnstream=2), message(1, dtype="object"), oversized]
    sink, result = talk([message(0), *bad, message(0), message(1, [3, 4])], 2)
    assert sink.items.tolist() == [1, 2, 3, 4] and sink.tag("weight").tolist() == [88, 88]
    assert result.blocks["collect"].faults == {"malformed": 5, "repeated": 1} and result.error is None


def test_a_lost_message_fails_the_run(talk):
    sink, result = talk([message(0), message(3)], 4)
    assert len(sink.batches) == 2 and "2 messages were lost" in str(result.error)
