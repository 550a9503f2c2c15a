"""What surrounds the decoder: against the decoder itself, release 821c84c and GNU Radio, in CPU time."""

import compileall
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import mnstream
from benchmarks.common import CHECKPOINTS, COMMAND, ROOT, fastest, frames_at, nr_table, report_of, show
from mnstream.channels.radio import PRESETS, RadioPath
from mnstream.runtime.sockets import free_endpoints

RELEASE = "821c84c"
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
STREAM = """
import time, numpy as np, mnstream
seconds = lost = 0
for rate, esn0_db in ((0.1, -10.39), (0.3, -5.27), (0.5, -2.24), (0.8, 1.57)):
    codec = mnstream.Codec("sc-25600", rate, precision="mixed")
    message = np.random.default_rng(0).integers(0, 2, (340, codec.k), np.uint8)
    llr = mnstream.awgn(mnstream.modulate(codec.encode(message)), esn0_db, 0, llr=True)
    codec.decode(llr[:10])
    began = time.process_time()
    out = codec.decode(llr)
    seconds, lost = seconds + time.process_time() - began, lost + int((out.bits != message).any(axis=1).sum())
print(seconds, lost)
"""


def _release_python() -> str:
    """The last release, installed under build/ from this repository's history."""
    folder = CHECKPOINTS / RELEASE
    if not (folder / "venv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            ["tar", "-x", "-C", folder],
            input=subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT),
            check=True,
        )
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        subprocess.run([folder / "venv/bin/pip", "install", "--quiet", folder], check=True)
    return str(folder / "venv/bin/python")


def _cpu_seconds(command: Sequence[str], line: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert report_of(line, command)["complete"]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _idle_share(command: Sequence[str], line: str) -> float:
    process = subprocess.Popen([*command, *line.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    time.sleep(10)
    share = psutil.Process(process.pid).cpu_percent(10) / 100
    process.kill()
    return share


def against_release() -> None:
    """`receive`, start-up, the window decoder and idling, against the last release; GNU Radio's chain beside them"""
    pythons, rows = (_release_python(), sys.executable), []
    for package in ("mnstream", "blocks"):  # pip has done this for the release, and does not for a checkout.
        compileall.compile_dir(ROOT / package, quiet=1)
    commands = [[python, "-P", "-m", "mnstream"] for python in pythons]

    def add_row(name: str, unit: str, old: float, new: float) -> None:
        rows.append((name, f"{old:.3g} {unit}", f"{new:.3g} {unit}", f"{old / new:.2f}"))
        print(*rows[-1], flush=True)

    def compare(name: str, unit: str, measure: Callable[[Sequence[str]], float], rounds: int) -> None:
        add_row(name, unit, *np.min([[measure(command) for command in commands] for _ in range(rounds)], axis=0))

    with tempfile.TemporaryDirectory() as folder:
        receive = f"run receive --set output={folder}/out --set air={folder}/"
        for name, size, sps in (("small", 1000, 4), ("large-4", 240_000, 4), ("large-32", 100_000, 32)):
            Path(folder, "sent").write_bytes(np.random.default_rng(0).bytes(size))
            air = Path(folder, f"{name}.cf32")
            report_of(f"run send --set input={folder}/sent --set air={air} --set esn0=-4 --set sps={sps}")
            channel = RadioPath(PRESETS["rough"], sps, 0.25, 0)
            pieces = np.array_split(np.fromfile(air, np.complex64), 100)
            np.concatenate([channel.push(piece, -3.5) for piece in pieces]).tofile(air)
        for sps in (4, 32):
            samples = Path(folder, f"large-{sps}.cf32").stat().st_size / 8e9
            lines = f"{receive}small.cf32", f"{receive}large-{sps}.cf32 --set sps={sps}"
            # The machine's speed drifts, so all four take turns, and each keeps its least time.
            rounds = [[[_cpu_seconds(command, line) for command in commands] for line in lines] for _ in range(5)]
            start_up, whole = np.min(rounds, axis=0)
            add_row(f"`receive`, rough channel, `sps={sps}`, a sample", "ns", *(whole - start_up) / samples)
            theirs = subprocess.run(
                ["/usr/bin/python3", "-c", GNU_RADIO, f"{folder}/large-{sps}.cf32", str(sps)], capture_output=True
            )
            if not theirs.returncode:
                rows.append(("GNU Radio's chain on the same", "", f"{float(theirs.stdout) / samples:.3g} ns", ""))

        def wall(command: Sequence[str], is_cold: bool) -> float:
            with tempfile.TemporaryDirectory() as cache:
                began, environment = time.perf_counter(), os.environ | ({"NUMBA_CACHE_DIR": cache} if is_cold else {})
                subprocess.run(
                    [*command, *f"{receive}small.cf32".split()], env=environment, check=True, capture_output=True
                )
                return time.perf_counter() - began

        compare("`receive` of 1 kB, first run, wall time", "s", partial(wall, is_cold=True), 1)
        compare("The same, warm", "s", partial(wall, is_cold=False), 5)
        out, into = free_endpoints(2)
        idle = f"run two_way --set output={folder}/out --set air_out={out} --set air_in={into}"
        report_of(f"run radio_link --set input={folder}/sent --set output={folder}/out", commands[0])
        compare("An idle `two_way`", "% of a core", lambda command: 100 * _idle_share(command, idle), 1)
        rows.append(
            (
                "An idle `tnc`",
                "",
                f"{100 * _idle_share(COMMAND, f'tnc {out} {into} --kiss {free_endpoints(1)[0][6:]}'):.3g} % of a core",
                "",
            )
        )
    streams = [subprocess.check_output([python, "-P", "-c", STREAM], text=True).split() for python in pythons]
    cells = (f"{float(seconds):.3g} s, {lost} lost" for seconds, lost in streams)
    rows.append(("`sc-25600`, mixed, 1,360 positions", *cells, f"{float(streams[0][0]) / float(streams[1][0]):.2f}"))
    show(("", RELEASE, "Now", "Times as fast"), rows)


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
    """`Codec` against `Decoder`, and `simulate` and `loopback` against `Codec`, all in mixed precision"""
    rows = []
    nr, high = mnstream.nr_code(nr_table(2), 360, 1200), mnstream.nr_code(nr_table(1), 8448, 10_560)
    for name, code, k, esn0_db in (
        ("mnp-1200", "mnp-1200", 360, -3.5),
        ("5G NR (1200, 360)", nr, None, -3.5),
        ("5G NR (10560, 8448)", high, None, 3.5),
    ):
        codec = mnstream.Codec(code, k=k, decoder="bp", precision="mixed")
        llr = frames_at(codec, esn0_db, 0, 600_000 // codec.n, 0)[1]
        subcode, decoder = codec._decoder._subcode(codec.k)
        pairs = ((codec.decode, llr), (decoder.decode, subcode.spread(llr)))
        alone = [fastest(lambda decode=decode, frames=frames: list(map(decode, frames)), 9) for decode, frames in pairs]
        together = [fastest(partial(decode, frames), 19) for decode, frames in pairs]
        rows.append((name, f"{alone[0] / alone[1]:.2f}", f"{together[1] / together[0]:.2f}"))
    show(("Code", "One frame: `Codec`'s time over `Decoder`'s", "A batch: its speed over `Decoder`'s"), rows)
    rows = []
    for name in ("mnp-1200", "mn-1200"):
        codec = mnstream.Codec(name, 0.3, precision="mixed")
        decode = partial(codec.decode, frames_at(codec, -3.3, 0, 500, 0)[1])
        lines = (
            f"simulate {name} --rate 0.3 --esn0 -3.3 --errors 1e9 --precision mixed --max-frames ",
            f"run loopback --set code={name} --set esn0=-3.3 --set precision=mixed --set frames=",
        )
        # The machine's speed drifts, so the three take turns, each for seconds, and each keeps its least time.
        rounds = [[_seconds_per_call(decode, 800) / 500, *map(_seconds_per_frame, lines)] for _ in range(4)]
        alone, simulated, streamed = np.min(rounds, axis=0)
        rows.append((f"`{name}`", f"{alone / simulated:.2f}", f"{simulated / streamed:.2f}"))
    show(("Code", "`simulate`'s speed per core over `Codec.decode`'s", "`loopback`'s over `simulate`'s"), rows)
