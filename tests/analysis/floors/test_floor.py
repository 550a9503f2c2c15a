import numpy as np
import pytest
from support import agrees, shared, short_code

from mnstream import Protograph, analysis, awgn, lift, load_base, load_code, modulate
from mnstream.coding.encoder import encode_words


@pytest.mark.parametrize(
    ("weight", "inputs", "outputs", "esn0_db"), [(300, 4, 10, -3), (88, 4, 10, -3), (19, 3, 9, -7)]
)
def test_pairwise_error_probability_against_monte_carlo(rng, weight, inputs, outputs, esn0_db):
    mean = 4 * 10 ** (esn0_db / 10) * outputs
    agreeing = inputs - 2 * rng.hypergeometric(weight, 600 - weight, inputs, 2_000_000)
    metric = rng.normal(mean, np.sqrt(2 * mean), 2_000_000) + agreeing * np.log((600 - weight) / weight)
    assert agrees((metric < 0).sum(), 2e6, analysis.pairwise_error_probability(600, weight, inputs, outputs, esn0_db))


@pytest.mark.parametrize("length", [24, 32, 36])
def test_the_search_against_full_enumeration(length):
    code = short_code(length)
    every = {term[:2]: term.count for term in analysis.full_spectrum(code).terms}
    found = {term[:2]: term.count for term in analysis.find_spectrum(code, rounds=200).terms}
    assert sum(every.values()) == 2**code.h - 1
    assert all(count <= every[weights] for weights, count in found.items())
    lightest = [weights for weights in every if sum(weights) <= min(map(sum, every)) + 1]
    assert [found.get(weights) for weights in lightest] == [every[weights] for weights in lightest]


def test_every_word_found_is_a_codeword():
    code = load_code("b23-1200")
    examples = analysis.find_spectrum(code, rounds=20).examples
    assert examples and not any((code.parity_check[:, columns].sum(axis=1) % 2).any() for columns in examples)


def test_the_reference_spectrum(cli):
    report = cli("floor --rate 0.5 --esn0 0 --rounds 200 --json", shared("b12-one-step.alist"))
    found = {(term["input_weight"], term["output_weight"]): term["count"] for term in report["spectrum"]}
    listed = {(4, 10): 300, (6, 12): 300, (3, 17): 300, (8, 14): 300, (5, 17): 300, (8, 16): 900}
    assert all(found[weights] >= count for weights, count in listed.items())
    assert report["points"][0]["bound"] == pytest.approx(1.3e-3, rel=0.1)


@pytest.mark.parametrize(("rate", "esn0_db"), [(0.3, -1), (0.1, -4)])
def test_the_bound_predicts_a_simulated_floor(rate, esn0_db):
    bound = analysis.floor_report("b12-1200-circulant", [rate], [esn0_db], rounds=100).points[0].bound
    simulated = analysis.simulate("b12-1200-circulant", rate, esn0_db, errors=200, decoder="bp").points[0].counts.fer
    assert 1 / 1.5 < bound / simulated < 1.5


def test_ml_mismatched_and_the_union_bound_in_all_three_models(rng):
    code, weight, frames = short_code(), 3, 20_000
    words = rng.permuted(np.tile(np.arange(code.h) < weight, (frames, 1)), axis=1).astype(np.uint8)
    errors = {}
    for model, side in (("plain", None), ("with side information", rng.integers(0, 2, words.shape, np.uint8))):
        llr = awgn(modulate(encode_words(code, words if side is None else words ^ side)), -1, len(model), llr=True)
        errors[model] = [
            (decode(code, llr, weight, side) != words).any(axis=1).sum()
            for decode in (analysis.decode_ml, analysis.decode_mismatched)
        ]
    bound = frames * analysis.union_bound(analysis.full_spectrum(code), weight, -1).union
    for ml, mismatched in errors.values():
        assert 50 < ml < mismatched < bound < 4 * mismatched
    assert all(agrees(one, frames, other / frames, other) for one, other in zip(*errors.values(), strict=True))


def test_the_ranking_picks_a_lifting_with_a_lower_floor():
    base = load_base("b12")
    best, *_, worst = analysis.rank_liftings(base, 400, 6, [0.3])
    fer = [
        analysis.simulate(lift(base, 400, seed=each.seed), 0.3, -1.5, decoder="bp").points[0].counts.fer
        for each in (best, worst)
    ]
    assert best.bound < worst.bound and fer[0] < fer[1]


@pytest.mark.parametrize(("name", "distance"), [("WIMAX_288_576", 13), ("CCSDS_64_128", 14)])
def test_published_minimum_distances(cli, name, distance):
    assert (
        cli("floor --plain --esn0 1 --rounds 600 --json", shared(f"public/{name}.alist"))["minimum_weight"] == distance
    )


def test_a_shortened_and_punctured_code_against_full_enumeration():
    code = lift(Protograph.plain([[2, 1, 1, 1], [1, 2, 1, 0]]), 32, method="circulant").plain([31], known=[0, 9])
    every, found = analysis.full_spectrum(code), analysis.find_spectrum(code, rounds=200)
    assert found.terms[0] == every.terms[0]
    assert all(term.count <= {each[:2]: each.count for each in every.terms}[term[:2]] for term in found.terms)


def test_a_thin_search_says_so_and_profiles_have_a_floor(cli, caplog):
    report = cli("floor mnp-1200 --rate 0.1,0.5 --esn0 -1 --rounds 10 --json")
    assert report["thin"] and "thin" in caplog.text and [point["k"] for point in report["points"]] == [120, 600]


def test_the_search_finds_a_long_codes_words_at_a_low_rate():
    code = load_code("mnp-12000")
    spectrum = analysis.find_spectrum(code, k=1200, rounds=24)
    words = np.zeros((len(spectrum.examples), code.h), np.uint8)
    for word, columns in zip(words, spectrum.examples, strict=True):
        word[columns[columns < code.h]] = 1
    lengths = np.full(len(words), 1200)
    weights = (encode_words(code, words, lengths) ^ encode_words(code, 0 * words, lengths)).sum(axis=1)
    assert len(words) > 100 and weights.min() == spectrum.minimum_weight < 200
    assert set(weights.tolist()) == {term.output_weight for term in spectrum.terms}
