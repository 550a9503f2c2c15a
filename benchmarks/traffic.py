"""Live traffic through the modem: datagrams one way, and the two-way link."""

import os
import socket
import subprocess
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil
from mnstream.blocks import LinkPeer

from benchmarks.common import show, start
from mnstream.channels.radio import PRESETS, RadioPath
from mnstream.coding.codec import Codec
from mnstream.dsp.pulses import RrcShaper
from mnstream.link.planning import Planner, goodput
from mnstream.link.spanning import Packet, PacketAssembler, to_frames
from mnstream.link.two_way import SEGMENT_HEADER_BYTES, Peer
from mnstream.phy.framer import BurstFramer
from mnstream.phy.front_end import FrontEnd
from mnstream.runtime.sockets import free_endpoints


@contextmanager
def _datagram_link() -> Iterator[tuple[socket.socket, tuple[str, int], list[psutil.Process]]]:
    """A socket, the address from which `send` and `receive` return its datagrams, and their processes."""
    air, into = free_endpoints(2)
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ends = (f"send --set input=udp{into[3:]}", f"receive --set output=udp://127.0.0.1:{ours.getsockname()[1]}")
        options = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        processes = [start(f"run {end} --set air={air} --supervised", **options) for end in ends]
        try:
            for process in processes:
                process.stdout.readline()
            ours.settimeout(60)
            yield ours, ("127.0.0.1", int(into.split(":")[2])), [psutil.Process(each.pid) for each in processes]
        finally:
            for process in processes:
                process.kill()


def datagrams() -> None:
    """the delay of a lone 32-byte datagram on loopback, and memory under a flood of a million"""
    with _datagram_link() as (ours, address, processes):
        delays = []
        for _ in range(60):
            began = time.perf_counter()
            ours.sendto(datagram := os.urandom(32), address)
            assert ours.recv(100) == datagram
            delays.append(1e3 * (time.perf_counter() - began))
            time.sleep(0.1)
        print(f"median {np.median(delays[5:]):.1f} ms, worst {max(delays[5:]):.1f} ms\n")
        rows = []
        for sent in range(1, 1_000_001):
            ours.sendto(datagram, address)
            if sent % 100 == 0:
                time.sleep(0.002)
            if sent in (200_000, 1_000_000):
                rows.append((f"{sent:,}", *(f"{each.memory_info().rss / 1e6:.0f}" for each in processes)))
    show(("datagrams", "MB, send", "MB, receive"), rows)


_SYMBOL_RATE, _SECONDS, _ONE_WAY_S = 100_000, 80, 0.3


def _esn0_db(now: float) -> float:
    return float(-2.5 - 4.5 * np.cos(2 * np.pi * now / _SECONDS))


def two_way() -> None:
    """goodput on the quiet channel as it drifts from −7 to +2 dB and back, with a 0.6 s round trip

    The data goes through the whole modem, on a simulated clock. Reports come back as packets, and 10% are lost.
    """
    block, rng = LinkPeer(input="-"), np.random.default_rng(0)
    planner, format = Planner(block.inner, block.choices()), block.format
    sender, receiver, sent = Peer(planner), Peer(planner), rng.bytes(2_000_000)
    sender.write(sent)
    codecs = {mode.k: Codec(format.code, k=mode.k, precision="mixed") for mode in format.modes}
    forward, back = deque[tuple[float, float, Packet | None]](), deque[tuple[float, Packet]]()
    now, received = 0.0, bytearray()

    def deliver() -> None:
        while forward and forward[0][0] <= now:
            _, esn0_db, packet = forward.popleft()
            receiver.measure(esn0_db, now)
            received.extend(receiver.hear(packet, now) if packet else b"")
        if (report := receiver.next_packet(now)) and rng.random() > 0.1:
            back.append((now + _ONE_WAY_S, report[0]))
        while back and back[0][0] <= now:
            sender.hear(back.popleft()[1], now)

    def samples() -> Iterator[np.ndarray]:
        nonlocal now
        framer, shaper, channel = BurstFramer(format), RrcShaper(2), RadioPath(PRESETS["quiet"], 2, 1.0, 0)
        while now < _SECONDS:
            deliver()
            packet, plan = sender.next_packet(now)
            mode = format.mode(plan.choice.number)
            bits = codecs[mode.k].encode(to_frames(packet, mode.k))
            symbols = framer.symbols(bits, mode, np.zeros(len(bits), bool))
            now += len(symbols) / _SYMBOL_RATE
            yield channel.push(shaper.push(symbols), _esn0_db(now))

    reader = PacketAssembler()
    for heard in FrontEnd(format, 2).receive(samples()):
        out = codecs[heard.mode.k].decode(heard.llr)
        forward.append((now + _ONE_WAY_S, heard.esn0_db, reader.push(out.bits, bool(out.ok), heard.frame.follows)))
    assert received == sent[: len(received)]

    # The sender that knows the SNR also repeats ideally, and sends no reports.
    plans = (planner.for_repeats(_esn0_db(at), SEGMENT_HEADER_BYTES) for at in np.arange(0, _SECONDS, 0.25))
    knowing = np.mean([goodput(plan, SEGMENT_HEADER_BYTES) for plan in plans])
    ours = 8 * len(received) / (now * _SYMBOL_RATE)
    show(
        ("Bits per symbol", "A sender that knows the SNR", "Share"),
        [(f"{ours:.3f}", f"{knowing:.3f}", f"{ours / knowing:.0%}")],
    )
