"""`tx` and `rx` on loopback, with each other and with peers that misbehave."""

import signal
import time

import numpy as np
import pytest
import zmq
from support import in_background, transmitted, wait_until

from mnstream import RunError, load_flowgraph


@pytest.fixture
def link(spawn, endpoint):
    def start(side, *settings):
        path = "input=sent.bin" if side == "tx" else "output=out"
        return spawn(f"run {side} --json", *(f"--set={each}" for each in (path, f"endpoint={endpoint}", *settings)))

    return start


def has_received(folder, size=1):
    return wait_until(lambda: any(path.stat().st_size >= size for path in folder.glob(".out.*")))


@pytest.mark.parametrize(
    ("first", "sender", "receiver"),
    [
        ("tx", "", ""),
        ("rx", "", ""),
        ("tx", "pattern=pub topic=mn tags=true", "pattern=sub topic=mn tags=true"),
        ("rx", "pattern=rep bind=false item=complex64", "pattern=req bind=true item=complex64"),
        ("tx", "key=a.key_secret trust=b.key", "key=b.key_secret trust=a.key"),
    ],
)
def test_in_either_order(link, cli, payload, tmp_path, first, sender, receiver):
    sent, settings = payload(50_000), {"tx": sender.split(), "rx": receiver.split()}
    cli("keys a"), cli("keys b")
    early = link(first, *settings.pop(first))
    assert any("waiting for a peer" in line for line in early.stderr)
    ((second, its_settings),) = settings.items()
    link(second, *its_settings).end(), early.end()
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()


def test_a_stranger_is_refused(link, cli, payload):
    payload(100), cli("keys a"), cli("keys b"), cli("keys stranger")
    link("tx", "key=a.key_secret", "trust=b.key")
    stranger = link("rx", "key=stranger.key_secret", "trust=a.key")
    stranger.end(1)
    assert "refused our key" in stranger.err


def test_a_port_in_use(cli, sockets, endpoint):
    sockets(zmq.PUSH, bind=endpoint)
    assert f"{endpoint} is already in use" in cli(f"run tx --set input=/dev/null --set endpoint={endpoint}", status=1)


def test_a_stalled_reader_loses_nothing(link, payload, tmp_path):
    sent, sender, receiver = payload(2_000_000), link("tx"), link("rx", "timeout=2")
    has_received(tmp_path)
    receiver.send_signal(signal.SIGSTOP)
    time.sleep(4)
    receiver.send_signal(signal.SIGCONT)
    sender.end(), receiver.end()
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()


def test_a_sender_that_is_killed_and_restarted(link, payload, tmp_path):
    sent, sender, receiver = payload(2_000_000), link("tx"), link("rx", "timeout=60")
    has_received(tmp_path)
    sender.kill(), sender.wait()
    link("tx").end(), receiver.end()
    assert (tmp_path / "out").read_bytes() == sent.read_bytes()


def test_a_receiver_that_is_killed_and_restarted(link, payload, tmp_path):
    sent, sender, receiver = payload(2_000_000), link("tx"), link("rx")
    has_received(tmp_path)
    receiver.kill(), receiver.wait()
    ((first, last),) = link("rx").end(1)["lost_ranges"]
    sender.end()
    assert first == 0 and (tmp_path / "out.partial").read_bytes()[last + 1 :] == sent.read_bytes()[last + 1 :]
    assert not (tmp_path / "out").exists()


def test_a_receiver_that_never_comes_back(link, payload, tmp_path):
    _, sender, receiver = payload(5_000_000), link("tx", "timeout=1"), link("rx")
    has_received(tmp_path)
    receiver.kill()
    sender.end(1)
    assert "has been gone" in sender.err


@pytest.fixture
def receive(sockets, endpoint, payload, tmp_path):
    """Sends a file's frames, edited, to `rx`. After 6 frames come packets of 6: three of 232 bytes, then of 256."""

    def receive(edit, **variables):
        content = (sent := payload(3600)).read_bytes()
        graph = load_flowgraph("rx", output=tmp_path / "out", endpoint=endpoint, timeout=2, **variables)
        running, socket = in_background(graph.run, check=False), sockets(zmq.PUSH, bind=endpoint)
        for message in edit(list(transmitted(sent))):
            socket.send_multipart(message if isinstance(message, list) else [message])
        result = running.result(60)
        if (lost := result.report["lost_ranges"]) is not None:
            expected = bytearray(content)
            for first, last in lost:
                expected[first : last + 1] = bytes(last + 1 - first)
            assert (tmp_path / ("out.partial" if lost else "out")).read_bytes() == expected
            assert isinstance(result.error, RunError) == bool(lost)
        return result

    return receive


FRAME_50 = [[3 * 232 + 4 * 256, 3 * 232 + 5 * 256 - 1]]
EDITS = {
    "odd boundaries": (lambda frames: np.array_split(np.concatenate(frames), 997), []),
    "multipart": (lambda frames: [[frame.tobytes()[:7], frame.tobytes()[7:]] for frame in frames], []),
    "held-back end": (lambda frames: [np.concatenate(frames)[:-8000]], []),
    "repeated": (lambda frames: frames[:60] + frames[40:], []),
    "oversized": (lambda frames: [*frames[:50], bytes(65 << 20), *frames[50:]], []),
    "lost": (lambda frames: frames[:50] + frames[51:], FRAME_50),
    "truncated": (lambda frames: [*frames[:50], frames[50].tobytes()[:1001], *frames[51:]], FRAME_50),
    "NaN": (lambda frames: [*frames[:50], frames[50] * np.nan, *frames[51:]], FRAME_50),
    "infinite": (lambda frames: [*frames[:50], frames[50] * np.inf, *frames[51:]], FRAME_50),
    "vanished sender": (lambda frames: frames[:50], [[FRAME_50[0][0], 3599]]),
}


@pytest.mark.parametrize("fault", EDITS)
def test_losses_are_exact_and_no_byte_is_wrong(receive, fault):
    edit, lost = EDITS[fault]
    assert receive(edit).report["lost_ranges"] == lost


def test_tags_at_one_end_only(receive):
    assert "the sender has pass_tags off" in str(receive(lambda frames: frames[:1], tags=True).error)


@pytest.mark.parametrize(
    ("setting", "hint"), [("code=b12-1200", "code may be another"), ("item=complex64", "item or code may be another")]
)
def test_a_wrong_setting_is_hinted_at_and_ends_with_the_sender(link, payload, setting, hint):
    _, sender, receiver = payload(4000), link("tx", setting), link("rx", "timeout=1")
    sender.end(), receiver.end(1)
    assert hint in receiver.err
