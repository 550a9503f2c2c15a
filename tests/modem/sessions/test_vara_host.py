"""The host protocol over real sockets, with two stations on a simulated channel."""

import contextlib
import socket
from itertools import groupby

import numpy as np
import pytest
import soundfile
from mnstream.blocks.modem._vara_host import VaraHost
from shared_channel import RATES, SharedChannel
from support import free_ports

import mnstream
from mnstream.channels.radio import PRESETS
from mnstream.interop.traffic.vara import VaraPorts
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.sessions.station import Station, Timing


class End:
    def __init__(self, port, call):
        self.ports = VaraPorts("127.0.0.1", port)
        self.host = VaraHost(self.ports, print, print)
        self.station = Station(
            AirFormat(mnstream.load_code("mnq-12000")), RATES, self.host, Timing(idle_s=20), seed=port
        )
        self.commands, self.data = (socket.create_connection(("127.0.0.1", port + at)) for at in (0, 1))
        self.commands.setblocking(False)
        self.commands.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.text = ""
        self.say(f"MYCALL {call}", "CHAT ON")

    def say(self, *lines):
        self.commands.sendall("".join(f"{line}\r" for line in lines).encode())

    def poll(self):
        self.host.poll(self.station)
        with contextlib.suppress(BlockingIOError):
            self.text += self.commands.recv(1 << 16).decode()

    def heard(self, *starts):
        return [line for line in self.text.split("\r") if line.startswith(starts)]


@pytest.fixture
def link():
    a, b = map(End, free_ports(2), "AB")
    channel = SharedChannel([a.station, b.station], PRESETS["voice"], 20)

    def until(condition):
        channel.run(lambda: a.poll() or b.poll() or condition(), a.station.seconds + 150)
        assert condition()

    yield a, b, until
    a.ports.close(), b.ports.close()


def test_refusals_and_a_second_dial(link):
    a, b, until = link
    a.say("BW500", "BW2750", "CONNECT A ELEVENCHARS", "CLEANTXBUFFER")
    until(lambda: a.heard("DISC"))
    assert a.heard("OK", "WRONG", "CLEAN")[2:] == ["WRONG", "OK", "WRONG", "CLEANTXBUFFER BUFFEREMPTY"]
    a.say("CONNECT A B")
    until(lambda: a.heard("CONN"))
    a.say("DISCONNECT", "CONNECT A B")
    until(lambda: len(a.heard("CONN")) == 2)
    assert a.heard("CONN", "DISC")[1:] == ["CONNECTED A B 2750", "DISCONNECTED", "CONNECTED A B 2750"]
    assert [line[:4] for line in b.heard("PEND", "CONN", "DISC")] == ["PEND", "CONN", "DISC", "PEND", "CONN"]


def test_an_abort_lifts_the_key_at_once(link, monkeypatch):
    a, _, until = link
    monkeypatch.setattr("mnstream.blocks.modem._vara_host._BUFFER_EVERY_S", 0)
    a.say("CONNECT A B")
    until(lambda: a.heard("CONN"))
    a.data.sendall(bytes(9000))
    until(lambda: a.station.is_keyed and a.station.session.outgoing.sent)
    assert a.heard("BUFFER")[-2:] == ["BUFFER 1"] * 2  # It is repeated, and leaves the client room to write.
    a.say("CLEANTXBUFFER", "ABORT")
    asked_at = a.station.seconds
    until(lambda: a.heard("PTT")[-1] == "PTT OFF")
    assert a.station.seconds - asked_at < 0.5  # What is on its way to the sound card still leaves.
    until(lambda: a.heard("DISC"))
    assert a.heard("CLEAN") == ["CLEANTXBUFFER OK"]


def test_an_idle_session_ends_with_the_callsign_in_morse(link):
    a, b, until = link
    pull, sent = a.station.pull, []
    a.station.pull = lambda: sent.append(pull()) or sent[-1]
    a.say("CWID ON", "CONNECT A B")
    until(lambda: a.heard("DISC") and b.heard("DISC"))
    assert 20 < a.station.seconds < 45
    assert marks(np.abs(np.concatenate(sent))[-3800:], 4 * a.station.symbol_rate) == ".-"


def marks(envelope, sample_rate):
    runs = [len(list(run)) / sample_rate for is_on, run in groupby(envelope > envelope.max() / 2) if is_on]
    return "".join("." if seconds < 0.1 else "-" for seconds in runs)


def test_send_identifies_in_morse(cli, payload):
    cli(f"send {payload(50)} air.wav --audio --cwid --call k1")
    audio, rate = soundfile.read("air.wav")
    assert marks(np.convolve(audio[-int(1.95 * rate) :] ** 2, np.ones(200)), rate) == "-.-" + ".----"
    cli("receive air.wav out")
