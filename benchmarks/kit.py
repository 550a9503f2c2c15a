import json
import statistics
import threading
import time
import urllib.request

import psutil

from benchmarks.common import result_of, show, start
from mnstream.runtime.sockets import free_endpoints

_FRAMES = 400_000
_LIMITS = f"--errors 1e9 --max-frames {_FRAMES}"
_LOOPBACK = "loopback --set code=mnp-1200"
_TAPS = ("channel", "mapper", "matcher", "decoder")


def sweeping() -> None:
    """`sweep` and `run` against `simulate` on mnp-1200 at rate 0.3 and −3.5 dB, on all cores; medians of five"""
    lines = {
        "`simulate`": f"simulate mnp-1200 --rate 0.3 --esn0 -3.5 {_LIMITS}",
        "`sweep loopback`": f"sweep {_LOOPBACK} --over esn0=-3.5 {_LIMITS}",
        "`run loopback`": f"run {_LOOPBACK} --set esn0=-3.5 --set frames={_FRAMES}",
    }
    rounds = [[result_of(start(line)) for line in lines.values()] for _ in range(5)]
    speeds = [
        statistics.median(report.get("points", [report])[0]["frames_per_s"] for report in reports)
        for reports in zip(*rounds, strict=True)
    ]
    rows = [(name, f"{speed:,.0f}", f"{speed / speeds[0]:.2f}") for name, speed in zip(lines, speeds, strict=True)]
    show(("Command", "Frames/s", "Speed ÷ that of `simulate`"), rows)
    one, many = (_seconds(f"sweep {_LOOPBACK} --over esn0={levels} --max-frames 100") for levels in ("0", "0:0.1:4"))
    show(("One point of 100 frames, s", "Each of 40 further points, s"), [(f"{one:.2f}", f"{(many - one) / 40:.3f}")])


def _seconds(line: str) -> float:
    began = time.perf_counter()
    result_of(start(line))
    return time.perf_counter() - began


def _poll_like_a_page(port: str, stop: threading.Event) -> None:
    """The page's own requests and pause. A browser on this machine would also take a share of its cores."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while not stop.wait(0.3):
        for route in ("stats", *(f"tap/{name}?items=2048" for name in _TAPS)):
            try:
                json.load(opener.open(f"http://127.0.0.1:{port}/api/{route}"))
            except OSError:
                break


def _watched_run(is_served: bool, is_open: bool, frames: int = _FRAMES) -> tuple[float, list[float]]:
    """Frames a second, and the memory in MB at each second."""
    port = free_endpoints(1)[0].rpartition(":")[2]
    process = start(f"run {_LOOPBACK} --set esn0=-3.5 --set frames={frames}" + f" --watch {port}" * is_served)
    stop = threading.Event()
    if is_open:
        threading.Thread(target=_poll_like_a_page, args=(port, stop), daemon=True).start()
    memory = []
    while frames > _FRAMES and process.poll() is None:
        memory.append(psutil.Process(process.pid).memory_info().rss / 1e6)
        time.sleep(1)
    speed = result_of(process)["frames_per_s"]
    stop.set()
    return speed, memory


def watching() -> None:
    """`run loopback` on mnp-1200 with and without `--watch`; medians of seven, taken in turn"""
    cases = {"Without `--watch`": (False, False), "No page open": (True, False), "Four plots open": (True, True)}
    rounds = [[_watched_run(*case)[0] for case in cases.values()] for _ in range(7)]
    speeds = [statistics.median(column) for column in zip(*rounds, strict=True)]
    rows = [(name, f"{speed:,.0f}", f"{1 - speed / speeds[0]:+.1%}") for name, speed in zip(cases, speeds, strict=True)]
    show(("", "Frames/s", "Cost"), rows)
    memory = _watched_run(True, True, 10 * _FRAMES)[1][:-3]
    quarters = [f"{memory[len(memory) * part // 4 - 1]:.0f}" for part in (1, 2, 3, 4)]
    show(
        ("With four plots open, seconds", "MB after a quarter", "Half", "Three quarters", "All"),
        [(len(memory), *quarters)],
    )
