import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import pytest
import zmq
from hypothesis import HealthCheck, settings

from mnstream.cli.main import execute
from mnstream.runtime.sockets import free_endpoints

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=100, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2023)


@pytest.fixture
def endpoint():
    return free_endpoints(1)[0]


@pytest.fixture
def sockets():
    """Makes plain pyzmq sockets, which time out instead of hanging."""
    context, made = zmq.Context(), []

    def make(kind, bind=None, connect=None):
        socket = context.socket(kind)
        made.append(socket)
        socket.rcvtimeo = socket.sndtimeo = 60_000
        socket.bind(bind) if bind else socket.connect(connect)
        return socket

    yield make
    context.destroy(linger=0)


@pytest.fixture
def payload(tmp_path, rng):
    def write(size):
        path = tmp_path / "sent.bin"
        path.write_bytes(rng.bytes(size))
        return path

    return write


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process. Returns its JSON or its text; if it is to fail, its message."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        capsys.readouterr()
        arguments = [*line.split(), *map(str, more)]
        monkeypatch.setattr(sys, "argv", ["mnstream", *arguments])
        outcome = execute(arguments)
        out, err = capsys.readouterr()
        assert outcome == status, err
        return err if status else json.loads(out) if "--json" in arguments else out

    return run


class Process(subprocess.Popen):
    def end(self, status=0, timeout=120):
        out, self.err = self.communicate(timeout=timeout)
        assert self.returncode == status, self.err
        assert "Traceback" not in self.err
        return json.loads(out) if out.startswith("{") else out


@pytest.fixture
def spawn(tmp_path):
    """Starts a command in a process group of its own, with a temporary folder of its own."""
    started = []

    def start(line, *more, program=(sys.executable, "-m", "mnstream"), env=None, **options):
        defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
        environment = os.environ | {"TMPDIR": start.temporary} | (env or {})
        arguments = [*program, *line.split(), *map(str, more)]
        started.append(Process(arguments, env=environment, start_new_session=True, **defaults | options))
        return started[-1]

    with tempfile.TemporaryDirectory() as start.temporary:
        yield start
        for process in started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
