import shutil
import sys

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
