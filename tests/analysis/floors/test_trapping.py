from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from support import tanner_code

from mnstream import Code, save_code
from mnstream.analysis import find_trapping_sets


def by_brute_force(matrix, max_size, max_unsatisfied):
    counts, absorbing = Counter(), Counter()
    for size in range(2, max_size + 1):
        for columns in combinations(range(matrix.shape[1]), size):
            part = matrix[:, columns]
            touches = part.sum(axis=1)
            satisfied, unsatisfied = part[touches == 2].sum(axis=0), part[touches == 1].sum(axis=0)
            is_candidate = touches.max() <= 2 and satisfied.min() >= 2 and unsatisfied.sum() <= max_unsatisfied
            if is_candidate and connected_components(part.T @ part)[0] == 1:
                counts[size, unsatisfied.sum()] += 1
                absorbing[size, unsatisfied.sum()] += bool((satisfied > unsatisfied).all())
    return {kind: (count, absorbing[kind]) for kind, count in counts.items()}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_small_matrices_against_brute_force(seed, is_cyclic):
    rng = np.random.default_rng(seed)
    if is_cyclic:
        shifts = [[np.roll(np.eye(4, dtype=int), rng.integers(4), 1) for _ in range(4)] for _ in range(3)]
        matrix = np.block(shifts)
    else:
        matrix = np.array([rng.permutation(12) < rng.integers(1, 5) for _ in range(15)], int).T
        matrix = matrix[matrix.any(axis=1)]
    # The check of a punctured bit of degree 1 would be left out.
    code = Code(matrix, roles=[int(at > 3 or degree == 1) for at, degree in enumerate(matrix.sum(axis=0))])
    found = find_trapping_sets(code, 6, 5, workers=1)
    assert found.complete
    assert {(each.size, each.unsatisfied): (each.count, each.absorbing) for each in found.sets} == by_brute_force(
        matrix, 6, 5
    )


def test_tanners_published_counts_and_a_picture(cli, tmp_path):
    save_code(tmp_path / "tanner.json", tanner_code())
    report = cli("trapping tanner.json --max-size 8 --max-unsatisfied 4 --out set.png --draw 8,2 --json")
    counts = {(each["size"], each["unsatisfied"]): each["count"] for each in report["sets"]}
    assert (counts[4, 4], counts[5, 3], counts[8, 2]) == (465, 155, 465) and (tmp_path / "set.png").exists()


def test_a_request_that_is_too_large_is_cut_short_or_refused(cli):
    assert not find_trapping_sets("mnp-1200", 40, 20, seconds=0.3).complete
    assert "from 1 to 40" in cli("trapping mnp-1200 --max-size 99 --max-unsatisfied 2", status=2)


@pytest.mark.parametrize("rank", ["codewords", "trapping"])
def test_liftings_are_ranked(cli, rank):
    report = cli(f"lift b12 --length 96 --tries 3 --rank {rank} --out a.json --json")
    bounds = [entry["bound"] for entry in report["ranking"]]
    assert bounds == sorted(bounds) and report["seed"] == report["ranking"][0]["seed"]
