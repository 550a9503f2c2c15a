"""What a folder keeps of several receptions, and a disk of a stream that does not fit."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

SHORT = "--code mnq-1200"


@pytest.fixture
def sent(cli, rng):
    content = rng.bytes(6000)
    for name in ("one", "two"):
        Path(name).write_bytes(content)
        cli(f"send {name} {name}.cf32 {SHORT} --esn0 8")
    return content, np.fromfile("one.cf32", "F"), np.fromfile("two.cf32", "F")


def receive(cli, samples, status):
    samples.tofile("air.cf32")
    cli(f"receive air.cf32 inbox/ {SHORT}", status=status)
    return {path.name: path.read_bytes() for path in Path("inbox").iterdir()}


@pytest.mark.parametrize("share_of_first", [1.0, 0.4])
def test_one_content_under_two_names_arrives_twice(cli, sent, share_of_first):
    content, one, two = sent
    air = np.concatenate([one[: round(share_of_first * len(one))], np.zeros(9000, "F"), two, two])
    assert receive(cli, air, 0) == {"one": content, "two": content}


def test_receptions_add_up_and_the_partial_goes_at_the_end(cli, sent):
    content, one, _ = sent
    better = receive(cli, one[: len(one) * 6 // 10], 1)
    assert sorted(Path(name).suffix for name in better) == [".lost", ".partial"]
    assert receive(cli, one[: len(one) // 5], 1) == better
    assert list(receive(cli, one[len(one) // 2 :], 0).values()) == [content]


def test_a_good_reception_removes_the_partial(cli, sent):
    content, one, _ = sent
    receive(cli, one[: len(one) // 2], 1)
    assert receive(cli, one, 0) == {"one": content}


def test_what_fitted_of_a_stream_is_kept(cli, spawn, sent):
    content = sent[0]
    spawn(f"send - air.cf32 {SHORT} --esn0 8", stdin=open("one")).end()  # noqa: SIM115
    cli(f"receive air.cf32 whole {SHORT}")  # Kernels are compiled while files may still be large.

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4500, 4500))

    receiver = spawn(f"receive air.cf32 out {SHORT}", preexec_fn=limit, stdin=subprocess.DEVNULL)
    receiver.end(1)
    assert "out.partial" in receiver.err and Path("out.partial").read_bytes() == content[:4500]
    assert not os.path.exists("out")
