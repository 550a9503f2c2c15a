"""Every release's names, arguments, flags and variables stay, and its program prints the same."""

import importlib
import inspect
import json
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from mnstream.runtime.graph_file import shipped_flowgraphs, shipped_parts


@pytest.fixture(params=["bfff131", "821c84c", "ac0635e"])
def release(request):
    return Path(__file__).parent / request.param


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


def test_every_name_imports_from_its_old_module_and_takes_its_old_arguments(surface):
    for path, (module, arguments) in surface["names"].items():
        package, _, name = path.rpartition(".")
        found = getattr(importlib.import_module(package), name)
        assert getattr(importlib.import_module(module), name) is found
        if arguments:
            parameters = inspect.signature(found).parameters
            positional = [each for each in arguments.split() if not each.endswith("*")]
            assert list(parameters)[: len(positional)] == positional, path
            assert set(arguments.replace("*", "").split()) <= set(parameters), path


def test_every_flag_and_variable_stays(cli, surface):
    for command, flags in surface["flags"].items():
        assert set(flags.split()) <= set(cli(f"{command} --help").split())
    for name, variables in surface["variables"].items():
        assert (
            variables.items()
            <= tomllib.loads((shipped_flowgraphs() | shipped_parts())[name].read_text())["variables"].items()
        )


def test_the_program_prints_the_same(spawn, release, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    assert spawn("program.py", program=(sys.executable,)).end() == json.loads((release / "expected.json").read_text())
