import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import COMMAND, SEED, fastest, result_of, show, start
from mnstream.runtime.sockets import free_endpoints


def start_up() -> None:
    """seconds until a command has ended"""

    def run(*arguments: str, **environment: str) -> None:
        subprocess.run(arguments, env=os.environ | environment, check=True, capture_output=True)

    one_frame = (*COMMAND, "run", "loopback", "--set", "frames=1")
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        run(*one_frame, NUMBA_CACHE_DIR=cache)
        cold = time.perf_counter() - began
    times = {
        "python -c 'import numba'": fastest(lambda: run(sys.executable, "-c", "import numba")),
        "--help": fastest(lambda: run(*COMMAND, "--help")),
        "one frame, warm": fastest(lambda: run(*one_frame)),
        "one frame, empty cache": cold,
    }
    baseline = next(iter(times.values()))
    show(
        ("", "seconds", "× the first"),
        [(name, f"{each:.2f}", f"{each / baseline:.1f}") for name, each in times.items()],
    )


def first_run() -> None:
    """wall time with an empty cache and with a full one; RELEASE names another install's Python to run beside it"""
    lines = {
        "`send` of 30 kB, `--audio --fading --snr 5`": "send photo.jpg air.wav --audio --fading --snr 5",
        "`receive` of that": "receive air.wav inbox/",
        "`run loopback`": "run loopback",
        "`compile`": "compile",
    }

    def seconds(python: str, line: str, cache: str) -> float:
        began = time.perf_counter()
        command = [python, "-m", "mnstream", *line.split()]
        subprocess.run(
            command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, cwd=folder, check=True, capture_output=True
        )
        return time.perf_counter() - began

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "photo.jpg").write_bytes(np.random.default_rng(SEED).bytes(30_000))
        for at, (name, line) in enumerate(lines.items()):
            cold, warm = (seconds(sys.executable, line, f"cache-{at}") for _ in range(2))
            rows.append((name, f"{cold:.1f}", f"{warm:.1f}"))
            if "RELEASE" in os.environ and line != "compile":
                print(f"{name}: {cold / seconds(os.environ['RELEASE'], line, f'theirs-{at}'):.2f} of the other's time")
    show(("Command", "Seconds with an empty cache", "With a full one"), rows)


def peak_megabytes(*lines: str) -> float:
    """Of the largest process, among commands that run side by side."""
    processes, peak = [start(line) for line in lines], 0
    while running := [process for process in processes if process.poll() is None]:
        peak = max(peak, *(psutil.Process(process.pid).memory_info().rss for process in running))
        time.sleep(0.02)
    for process in processes:
        result_of(process)
    return peak / 1e6


def memory() -> None:
    """peak resident memory after 100,000 frames and after 1,000,000"""
    with tempfile.TemporaryDirectory() as folder:
        sent, copy, (endpoint,), peaks = Path(folder, "sent"), Path(folder, "copy"), free_endpoints(1), []
        for frames in (100, 100_000, 1_000_000):  # The first fills the kernels' cache.
            sent.write_bytes(np.random.default_rng(SEED).bytes(36 * frames))
            cases = {
                "simulate": [f"simulate mn-1200 --rate 0.3 --esn0 -3 --errors 1e9 --max-frames {frames}"],
                "loopback": [f"run loopback --set esn0=-3 --set frames={frames}"],
                "file_link": [f"run file_link --set input={sent} --set output={copy}"],
                "tx and rx": [
                    f"run {side} --set endpoint={endpoint}"
                    for side in (f"tx --set input={sent}", f"rx --set output={copy}")
                ],
            }
            peaks.append([peak_megabytes(*lines) for lines in cases.values()])
    rows = [
        (name, f"{few:.0f}", f"{many:.0f}", f"{many / few:.2f}")
        for name, few, many in zip(cases, *peaks[1:], strict=True)
    ]
    show(("", "MB", "MB", "ratio"), rows)
