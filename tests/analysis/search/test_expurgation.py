import numpy as np

from mnstream import SymbolCodec, analysis, awgn, load_code
from mnstream.analysis.search.expurgation import expurgate

LINE = "expurgate mnq-1200 --bits 6 --esn0 21.3 --out better.json"


def light_words(code):
    """From a search of its own."""
    return sum(term.count for term in analysis.find_spectrum(code, rounds=150, seed=9).terms if term.output_weight <= 8)


def test_light_codewords_go_and_the_code_still_works(cli, rng):
    before, report = load_code("mnq-1200"), cli(f"{LINE} --steps 8 --json")
    after = load_code("better.json")
    assert after.fingerprint == report["fingerprint"] and light_words(after) < 0.8 * light_words(before)
    assert (after.base.matrix == before.base.matrix).all() and after.profile == before.profile and not after.curves
    assert "expurgate" in (info := cli("code info better.json")) and "design" in info
    codec = SymbolCodec(after, 6)
    message = rng.integers(0, 2, (20, codec.k))
    assert np.array_equal(codec.decode(awgn(codec.encode(message), 22, 0), 22).bits, message)


def test_the_seed_fixes_the_result_for_any_number_of_workers():
    one, two = (expurgate("mnq-1200", 0.7, 2, steps=4, workers=workers) for workers in (1, 2))
    assert one.code.fingerprint == two.code.fingerprint != load_code("mnq-1200").fingerprint


def test_bad_input(cli):
    assert "design --profiles" in cli(LINE.replace("mnq", "b12"), status=2)
    assert "one for each" in cli(f"{LINE} --rate 0.3", status=2)
    assert "--rate or --bits" in cli(LINE.replace("--bits 6", ""), status=2)
    assert "steps" in cli(f"{LINE} --steps 0", status=2)
