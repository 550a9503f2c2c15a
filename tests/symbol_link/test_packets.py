import contextlib
import hashlib
import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mnstream import InputError, RunError
from mnstream.support.ranges import Ranges
from mnstream.symbol_link.file_receiver import FileReceiver
from mnstream.symbol_link.file_sender import FileSender

K = 356
ROOM = K // 8 - 8


def packets_of(path):
    sender = FileSender(path)
    return np.vstack([sender.notices(1, K), sender.packets(0, 1000, K)])


def receive(path, bits):
    receiver = FileReceiver(path)
    receiver.accept(bits, np.full(len(bits), K), np.ones(len(bits), bool))
    return receiver


def test_the_documented_layout(payload):
    content = (path := payload(100)).read_bytes()
    notice, _, second, _ = (np.packbits(bits[: K - K % 8]).tobytes() for bits in packets_of(path))
    identity = hashlib.sha256(content).digest()[:4]
    assert notice[:9] == b"\x10" + (100).to_bytes(4) + identity and notice[-4:] == zlib.crc32(notice[:-4]).to_bytes(4)
    assert second[:-4] == ROOM.to_bytes(4) + content[ROOM : 2 * ROOM]
    assert int.from_bytes(second[-4:]) == zlib.crc32(second[:-4]) ^ int.from_bytes(identity)


@given(st.sets(st.tuples(st.integers(1, 28), st.integers(0, K - 5)), max_size=4), st.permutations(range(29)))
def test_damaged_packets_are_named_and_never_written(payload, tmp_path, flips, order):
    content = (path := payload(28 * ROOM)).read_bytes()
    bits, expected = packets_of(path), bytearray(content)
    for packet, bit in flips:
        bits[packet, bit] ^= 1
        expected[(packet - 1) * ROOM : packet * ROOM] = bytes(ROOM)
    receiver = receive(tmp_path / "out", bits[[*order, *order[:5]]])
    assert (receiver.conclude() is None) == (not flips)
    assert (tmp_path / ("out.partial" if flips else "out")).read_bytes() == expected
    assert {at // ROOM + 1 for span in receiver.lost() for at in range(*span)} == {packet for packet, _ in flips}


def test_two_files_never_mix(payload, tmp_path):
    first, second = packets_of(payload(720)), packets_of(payload(720))
    assert receive(tmp_path / "out", np.vstack([first[:11], second[11:]])).lost() == [(360, 720)]
    assert "another file lost 360 of 720" in receive(tmp_path / "out", np.vstack([first[:11], second])).conclude()
    assert (tmp_path / "out").read_bytes() == (tmp_path / "sent.bin").read_bytes()


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30))))
def test_ranges_are_a_set(spans):
    ranges, plain = Ranges(), set()
    for start, stop in spans:
        ranges.add(start, stop)
        plain |= set(range(start, stop))
    assert ranges.size == len(plain)
    assert {at for span in ranges.missing(31) for at in range(*span)} == set(range(31)) - plain


@given(st.sets(st.integers(1, 70), max_size=6), st.booleans())
def test_no_result_depends_on_the_batches(tmp_path, cuts, stop_at_end):
    """An earlier file's closing notices, then a file whose first notice comes late, and which loses a packet."""
    (tmp_path / "old").write_bytes(b"old"), (tmp_path / "new").write_bytes(bytes(range(30)) * ROOM)
    old, new = FileSender(tmp_path / "old"), FileSender(tmp_path / "new")
    data = new.packets(0, 30, K)
    bits = np.vstack([old.notices(5, K, True), data[1:9], new.notices(1, K), data[9:], new.notices(3, K, True), data])

    def outcome(pieces):
        receiver = FileReceiver(tmp_path / "out", stop_at_end)
        reports = [receiver.accept(piece, np.full(len(piece), K), np.ones(len(piece), bool)) for piece in pieces]
        receiver.close()
        return receiver.lost(), receiver.good_packets, receiver.bad_packets, np.vstack(reports).tolist()

    assert outcome(np.split(bits, sorted(cuts))) == outcome([bits])
    assert outcome([bits])[0] == ([(0, ROOM)] if stop_at_end else [])


@given(st.lists(st.binary(min_size=13, max_size=13), max_size=5), st.integers(0, 3))
def test_any_packet_with_a_good_checksum_is_taken_or_refused(tmp_path, bodies, identity):
    receiver = FileReceiver(tmp_path / "out")
    for body in bodies:
        sealed = np.frombuffer(body + (zlib.crc32(body) ^ identity).to_bytes(4), np.uint8)
        with contextlib.suppress(InputError, RunError):
            assert receiver.accept(np.unpackbits(sealed)[None], np.array([136]), np.ones(1, bool)).shape == (1, 3)
    receiver.close()
