"""Half-duplex sessions on a simulated shared channel."""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import zmq

import mnstream
from benchmarks.common import SEED, result_of, show, start
from mnstream.channels.radio import PRESETS
from mnstream.interop.traffic.destination import Destination
from mnstream.link.files.streamed import Offer
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.format.codewords import ModeCoders
from mnstream.modem.format.link_budget import needed_esn0_db, receiver_loss_db
from mnstream.modem.sessions.parity import HeldFrames, parity_items
from mnstream.modem.sessions.station import Station
from mnstream.modem.sessions.transfer import Transfer
from mnstream.runtime.sockets import free_endpoints
from tests.shared_channel import RATES, SharedChannel

RUNS = int(os.environ.get("RUNS", 10))
LEVELS_DB = (0, 5, 10, 15, 20)
# Bit/s from the Amateur Radio Safety Foundation's study on its IONOS simulator (2020).
PACTOR_4 = {"voice": (218, 533, 2116, 3235, 5367), "hf_poor": (149, 368, 1351, 2021, 2944)}
VARA = {"voice": (154, 311, 727, 1526, 3135), "hf_poor": (132, 189, 490, 962, 1459)}


class Outcome(NamedTuple):
    bits_per_s: float
    is_whole: bool


def transfer(preset: str, snr_db: float, seed: int, size: int | None = None) -> Outcome:
    """From the start of the first call to the last acknowledgement."""
    content = np.random.default_rng(seed).bytes(size or (10_000 if snr_db <= 0 else 50_000))
    format = AirFormat(mnstream.load_code("mnq-12000"))
    with tempfile.TemporaryDirectory() as folder:
        sent, copy = Path(folder, "sent"), Path(folder, "copy")
        sent.write_bytes(content)
        sender = Transfer(Offer(str(sent)), None)
        receiver = Transfer(None, Destination(str(copy), mnstream.Block(), 10))
        caller, answerer = (
            Station(format, RATES, end, seed=2 * seed + at) for at, end in enumerate((sender, receiver))
        )
        answerer.answers_to = ["B"]
        caller.call("A", "B")
        session = caller.session
        channel = SharedChannel([caller, answerer], PRESETS[preset], snr_db, seed=seed)
        channel.run(lambda: caller.is_sending)
        began = channel.seconds
        channel.run(lambda: session.is_done or session.failure)
        receiver.keep_partial()
        is_whole = session.is_done and copy.read_bytes() == content
        return Outcome(8 * len(content) / (channel.seconds - began) * is_whole, is_whole)


def _outcomes(preset: str, snr_db: float, size: int | None = None) -> list[Outcome]:
    seeds = range(SEED, SEED + RUNS)
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(transfer, preset, snr_db, size=size), seeds))


def _whole(outcomes: list[Outcome]) -> str:
    return f"{sum(each.is_whole for each in outcomes)}/{len(outcomes)}"


def sessions() -> None:
    """net bit/s of whole sessions at a peak SNR, in RUNS (10) runs; a session that fails counts as 0"""
    rows = []
    for preset, label in (("voice", "Noise alone"), ("hf_poor", "Poor HF")):
        for snr_db, *theirs in zip(LEVELS_DB, PACTOR_4[preset], VARA[preset], strict=True):
            outcomes = _outcomes(preset, snr_db)
            speeds = [each.bits_per_s for each in outcomes]
            ours = f"{np.mean(speeds):,.0f}", f"{min(speeds):,.0f} to {max(speeds):,.0f}", _whole(outcomes)
            rows.append((label, snr_db, *ours, *(f"{each:,}" for each in theirs)))
            print(*rows[-1], flush=True)
    show(("Channel", "Peak SNR (dB)", "Mean bit/s", "Range", "Whole", "PACTOR-4", "VARA"), rows)


def sessions_slow_fading() -> None:
    """10 kB on the HF channels whose fades outlast an interleaver, in RUNS (10) runs"""
    rows = []
    for name in ("good", "moderate"):
        for snr_db in (5, 15):
            outcomes = _outcomes(f"hf_{name}", snr_db, 10_000)
            rows.append((name, snr_db, f"{np.mean([each.bits_per_s for each in outcomes]):,.0f}", _whole(outcomes)))
            print(*rows[-1], flush=True)
    show(("HF channel", "Peak SNR (dB)", "Mean bit/s", "Whole"), rows)


def repeats() -> None:
    """three ways to treat a failed frame, where the channel is worse than the mode needs; 40 frames a cell"""
    format = AirFormat(mnstream.load_code("mnq-12000"))
    rows = []
    for mode in (format.nearest_mode(4800, 2), format.nearest_mode(6000, 6)):
        limit_db = needed_esn0_db(format.code, mode) - receiver_loss_db(mode) + 3.01 * (mode.bits_per_symbol == 2)
        for deficit_db in (0.5, 1.0, 2.0):
            costs = np.mean([_costs(format, mode, limit_db - deficit_db, SEED + at) for at in range(40)], axis=0)
            rows.append((str(mode), deficit_db, *(f"{delivered / spent:.2f}" for delivered, spent in costs)))
    show(("Mode", "dB below its limit", "Plain repeat", "Repeat, added up", "New parity"), rows)


def _costs(format: AirFormat, mode, esn0_db: float, seed: int) -> list[tuple[float, float]]:
    """For each way: whether the frame arrives, and the frames of air time that it takes.

    A plain repeat goes in a mode that works, as parity does. Both are charged at that mode's lower rate.
    """
    decoders = ModeCoders(format)
    words, bits = ModeCoders(format).encode(np.random.default_rng(seed).integers(0, 2, (1, mode.k), np.uint8), mode)
    esn0 = np.full((1, 1), 10 ** (esn0_db / 10))
    first, second = (mnstream.awgn(format.data(bits, mode), esn0_db, 2 * seed + at) for at in range(2))
    llr = format.llrs(first, mode, esn0)
    if decoders.decode(llr, mode).ok[0]:
        return [(1, 1)] * 3
    alike = [each for each in format.message_modes if each.bits_per_symbol == mode.bits_per_symbol]
    shift_db = esn0_db + receiver_loss_db(mode) - 3.01 * (mode.bits_per_symbol == 2)
    needs = [needed_esn0_db(format.code, each) for each in alike]
    working_k = float(np.interp(shift_db, needs, [each.k for each in alike]))
    is_added_up = decoders.decode(format.llrs((first + second) / 2, mode, 2 * esn0), mode).ok[0]
    held, spent = HeldFrames(format, decoders), 1.0
    held.hold(mode, llr[0])
    for item in parity_items(format, mode, words[0], bits[0]):
        spent += 8 * len(item) / working_k
        if held.rescue(item) is not None:
            break
    else:
        spent += mode.k / working_k
    return [(1, 1 + mode.k / working_k), (is_added_up, 2), (1, spent)]


def sessions_live() -> None:
    """`send --to` and `receive --answer` in real time, each hearing both through noise, at 48 kHz and 15 dB"""
    rng, rate, step = np.random.default_rng(SEED), 48_000, 2400
    sigma = (0.9**2 / 2 / 10**1.5 * rate / 2 / 3000) ** 0.5
    outs, ins = np.reshape(free_endpoints(4), (2, 2)).tolist()
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        Path(folder, "sent").write_bytes(rng.bytes(30_000))
        microphones = [context.socket(zmq.PULL) for _ in outs]
        speakers = [context.socket(zmq.PUSH) for _ in ins]
        for microphone, speaker, out, to in zip(microphones, speakers, outs, ins, strict=True):
            microphone.connect(out)
            speaker.bind(to)
        lines = (
            f"send {folder}/sent {outs[0]} --to B --call A --listen {ins[0]} --audio",
            f"receive {ins[1]} {folder}/copy --call B --answer {outs[1]} --audio",
        )
        processes = [start(line) for line in lines]
        for speaker in speakers:
            speaker.send(bytes(4))  # It waits until that station listens.
        time.sleep(8)

        def cpu_seconds() -> np.ndarray:
            return np.array([sum(psutil.Process(each.pid).cpu_times()[:2]) for each in processes])

        queues, began, before, steps = [np.zeros(0, np.float32)] * 2, time.monotonic(), cpu_seconds(), 0
        while all(each.poll() is None for each in processes):
            shares = (cpu_seconds() - before) / (time.monotonic() - began)
            on_air = np.zeros(step, np.float32)
            for at, microphone in enumerate(microphones):
                while microphone.poll(0):
                    queues[at] = np.concatenate([queues[at], np.frombuffer(microphone.recv(), np.float32)])
                piece, queues[at] = np.split(queues[at], [step])
                on_air[: len(piece)] += piece
            for speaker in speakers:
                if speaker.poll(0, zmq.POLLOUT):
                    speaker.send((on_air + sigma * rng.standard_normal(step)).astype(np.float32) / 3)
            steps += 1
            time.sleep(max(began + steps * step / rate - time.monotonic(), 0))
        seconds = time.monotonic() - began
        reports = [result_of(each) for each in processes]
        context.destroy(linger=0)
        assert Path(folder, "copy").read_bytes() == Path(folder, "sent").read_bytes()
    rows = [
        (name, f"{share:.0%}", report["turns"], f"{seconds:.0f}")
        for name, share, report in zip(("`send`", "`receive`"), shares, reports, strict=True)
    ]
    show(("30 kB in real time", "Of one core", "Turns", "Seconds"), rows)
