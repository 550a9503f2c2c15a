import importlib
import os
import shutil
import sys

import pytest
from numba.core.dispatcher import Dispatcher
from support import ROOT

SCRIPT = "from mnstream.support.randomness import random_words as r; print(r(0, [0], 1, 0))"


def test_a_changed_helper_and_a_damaged_cache(spawn, tmp_path):
    copy = shutil.copytree(ROOT / "mnstream", tmp_path / "mnstream", ignore=shutil.ignore_patterns("__pycache__"))

    def run():
        process = spawn("", SCRIPT, program=(sys.executable, "-c"), env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        return process.end(), process.err

    before, _ = run()
    for path in tmp_path.glob("cache/**/*.nbi"):
        path.write_bytes(b"")
    again, warning = run()
    assert again == before and "cannot be read" in warning
    for path in tmp_path.glob("cache/**/*.nbc"):
        content = path.read_bytes()
        path.write_bytes(content[:1000] + bytes(4096) + content[5096:])
    again, warning = run()
    assert again == before and "cannot be read" in warning
    helper = copy / "support" / "elementary.py"
    helper.write_text(helper.read_text().replace("state >> U(31)", "state >> U(29)"))
    assert run()[0] != before


STEPS = """
import os, time
from pathlib import Path

def first():
    Path("first").write_text(str(os.getpid()))
    while not Path("second").exists():
        time.sleep(0.02)

def second():
    Path("second").write_text(str(os.getpid()))
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_steps_run_side_by_side_and_only_once(spawn, tmp_path):
    (tmp_path / "steps.py").write_text(STEPS)
    script = (
        "import steps; from mnstream.support.warm_up import *; todo = steps_to_do([steps.first, steps.second]);"
        " run_side_by_side(todo); print(len(todo))"
    )
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    counts = [spawn("", script, program=(sys.executable, "-c"), env=environment).end() for _ in range(2)]
    assert counts == ["2\n", "0\n"] and (tmp_path / "first").read_text() != (tmp_path / "second").read_text()


@pytest.mark.slow
def test_after_compile_the_modem_compiles_nothing(spawn, payload):
    assert spawn("compile --modem --json").end(timeout=230)["cache"]
    for line in (f"send {payload(3000)} air.wav --audio --fading --snr 5", "receive air.wav inbox/"):
        process = spawn(line)
        assert "3,000 of 3,000 bytes" in process.end() and "compiling" not in process.err


def test_a_series_rounds_alike_whichever_kernel_compiles_it_first(spawn):
    script = """
import sys, zlib, numba, numpy as np
from mnstream.support.elementary import exp, log, sine_cosine
def series(x):
    for at in range(len(x)):
        x[at] = exp(log(sine_cosine(x[at])[1]))
x = np.linspace(0, 1, 999, dtype="f")
numba.njit(series, fastmath=sys.argv[1] == "summing")(x.copy())
numba.njit(series)(x)
print(zlib.crc32(x))
"""
    runs = [spawn("", script, first, program=(sys.executable, "-c")) for first in ("plain", "summing")]
    assert len({run.end() for run in runs}) == 1


def test_no_kernel_takes_its_rounding_from_whichever_caller_is_compiled_first():
    sources = [path for path in (ROOT / "mnstream").rglob("*.py") if "support.compiled import" in path.read_text()]
    modules = [importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in sources]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    roundings = {kernel: set() for kernel in kernels}

    def compile_as(kernel, is_fast):
        is_fast = bool(kernel.targetoptions.get("fastmath", is_fast))
        if is_fast not in roundings[kernel]:
            roundings[kernel].add(is_fast)
            for called in map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names):
                if isinstance(called, Dispatcher):
                    compile_as(called, is_fast)

    for kernel in kernels:
        if not kernel.targetoptions.get("forceinline"):
            compile_as(kernel, False)
    assert len(kernels) > 100
    assert [kernel.__name__ for kernel, found in roundings.items() if len(found) > 1] == []
