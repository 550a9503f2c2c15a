"""What surrounds the decoder: against the decoder itself and GNU Radio, in CPU time."""

import compileall
import itertools
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import mnstream
from benchmarks.common import COMMAND, ROOT, SEED, bare_decoder, fastest, frames_at, report_of, show
from mnstream.channels.radio import PRESETS, RadioPath
from mnstream.runtime.sockets import free_endpoints

GNU_RADIO = """
import sys, time
from gnuradio import analog, blocks, digital, filter, gr
sps, top = int(sys.argv[2]), gr.top_block()
step = max(sps // 4, 1)
matched = filter.fir_filter_ccf(step, filter.firdes.root_raised_cosine(1, sps, 1, 0.35, 12 * sps + 1))
clock = digital.symbol_sync_cc(digital.TED_GARDNER, sps / step, 0.01, 1.0, 1.0, 1.5, 1)
chain = matched, analog.agc_cc(1e-4), clock, digital.costas_loop_cc(0.01, 2), blocks.null_sink(8)
top.connect(blocks.file_source(8, sys.argv[1]), *chain)
began = time.process_time()
top.run()
print(time.process_time() - began)
"""


def _cpu_seconds(line: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert report_of(line)["complete"]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _idle_share(line: str) -> float:
    process = subprocess.Popen([*COMMAND, *line.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    time.sleep(10)
    share = psutil.Process(process.pid).cpu_percent(10) / 100
    process.kill()
    return share


def _rough_recording(folder: str, name: str, code: str, esn0_db: float, size: int, sps: int) -> str:
    """Returns the settings of `run receive` for it. The channel has 0.5 dB to spare, or 1 dB for QAM."""
    Path(folder, "sent").write_bytes(np.random.default_rng(SEED).bytes(size))
    air, is_qam = Path(folder, f"{name}.cf32"), esn0_db > 3
    settings = f"--set air={air} --set code={code} --set sps={sps}"
    report_of(f"run send --set input={folder}/sent --set esn0={esn0_db} {settings}")
    channel = RadioPath(PRESETS["rough"], sps, 0.0625 if is_qam else 0.25, 0)
    pieces = np.array_split(np.fromfile(air, np.complex64), 100)
    np.concatenate([channel.push(piece, esn0_db + (1 if is_qam else 0.5)) for piece in pieces]).tofile(air)
    return f"run receive --set output={folder}/out {settings}"


def _gnu_radio_seconds(path: str, sps: int) -> float:
    return float(subprocess.check_output(["/usr/bin/python3", "-c", GNU_RADIO, path, str(sps)]))


def receiver_speed() -> None:
    """`receive` on the rough channel, start-up aside, against GNU Radio's chain, in CPU time"""
    for package in ("mnstream", "blocks"):
        compileall.compile_dir(ROOT / package, quiet=1)
    rows = []
    for code, esn0_db, size, sps in (
        ("mnp-1200", -4, 240_000, 4),
        ("mnp-1200", -4, 100_000, 32),
        ("mnq-12000", 10, 3_000_000, 4),
    ):
        with tempfile.TemporaryDirectory() as folder:
            lines = [
                _rough_recording(folder, name, code, esn0_db, each, sps) for name, each in (("a", 1000), ("b", size))
            ]
            samples = (Path(folder, "b.cf32").stat().st_size - Path(folder, "a.cf32").stat().st_size) / 8
            # The machine's speed drifts, so all take turns, and each keeps its least time.
            lines = [f"{line} --set tuner={has_tuner}" for has_tuner in ("false", "true") for line in lines]
            rounds = [[*map(_cpu_seconds, lines), _gnu_radio_seconds(f"{folder}/b.cf32", sps)] for _ in range(3)]
        *least, theirs = np.min(rounds, axis=0) / samples
        ours = least[1] - least[0], least[3] - least[2]
        rows.append(
            (f"`{code}` at {esn0_db} dB", sps, f"{1e9 * theirs:.3g}", *(f"{theirs / each:.2f}" for each in ours))
        )
        print(*rows[-1], flush=True)
    show(("Signal", "sps", "GNU Radio, ns a sample", "Our speed ÷ theirs", "With the tuner"), rows)


def idling() -> None:
    """the share of a core that a link takes while nothing is on the air"""
    out, into, kiss = free_endpoints(3)
    lines = {
        "`two_way`": f"run two_way --set output=- --set air_out={out} --set air_in={into}",
        "`tnc`": f"tnc {out} {into} --kiss {kiss[6:]}",
    }
    show(("Idle", "Of a core"), [(name, f"{_idle_share(line):.1%}") for name, line in lines.items()])


def _seconds_per_call(call: Callable[[], object], calls: int) -> float:
    call()
    began = time.process_time()
    for _ in range(calls):
        call()
    return (time.process_time() - began) / calls


def _seconds_per_frame(line: str) -> float:
    """In CPU time, start-up aside. The line ends where the number of frames goes."""
    marks = []
    for frames in (100, 100, 600_100):
        report_of(f"{line}{frames}")
        marks.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))
    return (marks[2] - 2 * marks[1] + marks[0]) / 600_000


def round_the_decoder() -> None:
    """`Codec` against `Decoder`, and `simulate` against `Codec`"""
    rows = []
    nr, high = mnstream.load_code("nr-1200-360-bg2"), mnstream.load_code("nr-10560-8448-bg1")
    for name, code, k, esn0_db in (
        ("mnp-1200", "mnp-1200", 360, -3.5),
        ("5G NR (1200, 360)", nr, None, -3.5),
        ("5G NR (10560, 8448)", high, None, 3.5),
    ):
        codec = mnstream.Codec(code, k=k, decoder="bp")
        llr = frames_at(codec, esn0_db, 0, 600_000 // codec.n, 0)[1]
        decoder, columns = bare_decoder(codec, llr)
        pairs = ((codec.decode, llr), (decoder.decode, columns))
        alone = [fastest(lambda decode=decode, frames=frames: list(map(decode, frames)), 9) for decode, frames in pairs]
        together = [fastest(partial(decode, frames), 19) for decode, frames in pairs]
        rows.append((name, f"{alone[0] / alone[1]:.2f}", f"{together[1] / together[0]:.2f}"))
    show(("Code", "One frame: `Codec`'s time over `Decoder`'s", "A batch: its speed over `Decoder`'s"), rows)
    rows = []
    for name, precision in itertools.product(("mnp-1200", "mn-1200"), ("mixed", "float32")):
        codec = mnstream.Codec(name, 0.3, precision=precision)
        decode = partial(codec.decode, frames_at(codec, -3.3, 0, 500, 0)[1])
        line = f"simulate {name} --rate 0.3 --esn0 -3.3 --precision {precision} --errors 1e9 --max-frames "
        # The machine's speed drifts, so the two take turns, each for seconds, and each keeps its least time.
        rounds = [[_seconds_per_call(decode, 400) / 500, _seconds_per_frame(line)] for _ in range(3)]
        alone, simulated = np.min(rounds, axis=0)
        times = (f"{1e6 * each:.1f}" for each in (alone, simulated))
        rows.append((f"`{name}`", precision, *times, f"{alone / simulated:.2f}"))
    show(("Code", "Precision", "`Codec.decode`, µs a frame", "`simulate`", "Its speed ÷ the decoder's"), rows)


def against_release() -> None:
    """whole flowgraphs on all cores, against the install whose Python RELEASE names; medians of three, taken in turn"""
    lines = {
        "`run qpsk_link`": "run qpsk_link --set frames=12000",
        "`run loopback` at −3.5 dB": "run loopback --set esn0=-3.5 --set frames=500000",
    }
    commands, rows = (COMMAND, [os.environ["RELEASE"], "-P", "-m", "mnstream"]), []
    for name, line in lines.items():
        rounds = [[report_of(line, command)["frames_per_s"] for command in commands] for _ in range(3)]
        ours, theirs = np.median(rounds, axis=0)
        rows.append((name, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}"))
    show(("Flowgraph", "Frames/s", "In the release", "Ratio"), rows)
