"""Results that were once wrong without a word, and work that was once thrown away."""

from pathlib import Path

import numpy as np
import pytest
from support import rank_mod_2

from mnstream import Codec, InputError, SymbolCodec, load_code
from mnstream.analysis import design, floor_report
from mnstream.support.files import shortened_name


@pytest.mark.parametrize("length", [1200, 2400])
def test_lift_keeps_the_profile_and_the_coset(cli, length):
    cli(f"lift mnp-1200 --length {length} --out c.json")
    assert load_code("c.json").coset == load_code("mnp-1200").coset
    (point,) = cli("simulate c.json --rate 0.3 --ebn0 1.5 --max-frames 300 --json")["points"]
    assert point["fer"] < 0.05


def test_an_ordinary_code_refuses_another_rate(cli):
    Path("b.txt").write_text("3 3")
    cli("lift b.txt --plain --length 96 --out c.json")
    assert "0.5" in cli("run loopback --set code=c.json --set rate=0.9", status=2)


@pytest.mark.parametrize("k", [120, 360, 600])
def test_the_map_of_sent_columns_gives_a_codeword(rng, k):
    codec = Codec(code := load_code("mnp-1200"), k=k)
    llr = np.zeros((1, code.parity_check.shape[1]), "f")
    frame = codec.encode(rng.integers(0, 2, (1, k), np.uint8)) ^ codec.coset_bits
    llr[:, codec.sent_columns] = 1 - 2.0 * frame
    unknown = code.parity_check[:, llr[0] == 0].toarray()
    with_syndrome = np.column_stack([unknown, code.parity_check @ (llr[0] < 0).astype(int) % 2])
    assert rank_mod_2(with_syndrome) == rank_mod_2(unknown) < code.parity_check.shape[0]


def test_the_library_guards_a_file_as_the_command_does(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError):
        floor_report("b12-1200", [0.3], [0.0], out=notes)
    assert notes.read_text() == "mine"


def test_an_interrupted_design_has_its_best_so_far():
    def interrupt(generation, text):
        if generation == 1 and "loss" in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        design(2, 4, [0.3], start="b12", generations=5, progress=interrupt)
    assert caught.value.best.generations == 1


def test_an_interrupted_search_for_trapping_sets_prints_what_it_has(cli, monkeypatch, caplog):
    caplog.set_level("INFO")
    from mnstream.analysis.floors import trapping

    def interrupt(*_):
        raise KeyboardInterrupt

    waits = iter([trapping.wait, interrupt])
    real = trapping.wait
    monkeypatch.setattr(trapping, "wait", lambda *given: next(waits, real)(*given))
    found = cli("trapping b12-1200 --max-size 12 --max-unsatisfied 3", status=130)
    assert "best so far" in found + caplog.text


def test_a_long_name_loses_its_stem_and_not_its_suffix():
    assert shortened_name("é" * 150 + ".tar.gz", 200).endswith(".gz")


@pytest.mark.parametrize(
    ("line", "words"),
    [("tnc a.cf32 b.cf32 --kiss 99999", "65535"), ("run loopback --set rate=abc", '"abc"')],
)
def test_a_bad_value_gets_its_cure(cli, line, words):
    assert words in cli(line, status=2)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="whole number"):
        SymbolCodec("mnq-1200", k=10.5, modulation="qam16")
    with pytest.raises(InputError, match="13"):
        SymbolCodec("mnq-1200", 2.0).decode(np.zeros((1, 300), "F"), "13")
