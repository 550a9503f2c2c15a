"""Matrices in the notations of standards and of other programs."""

from pathlib import Path

import numpy as np
import pytest

from mnstream import InputError, load_base, load_code
from mnstream.codes.formats.matrix_files import read_matrix

H = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
OCTAVE = "# Created by Octave 6.1.0\n# name: H\n# type: {}\n{}# rows: 3\n# columns: 7\n{}\n\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="h.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize("empty", ["-", "-1", "\u2013"])
def test_a_table_of_shifts_is_a_base_matrix(saved, empty):
    table = "0 - 17 3 -\n22 5 - 0 0\n".replace("-", empty)
    assert load_base(saved(table), plain=True).matrix.tolist() == [[1, 0, 1, 1, 0], [1, 1, 0, 1, 1]]


@pytest.mark.parametrize("keyword", ["sparse", "# sparse"])
def test_a_protograph_under_its_size(cli, saved, keyword):
    point = cli(f"threshold {saved(f'1 2{chr(10)}{keyword}{chr(10)}1 1 3{chr(10)}1 2 3')} --plain --json")
    assert "1.1" in str(point) and "0.98" not in str(point)


@pytest.mark.parametrize("first", [0, 1])
def test_a_line_of_bits_for_each_check(saved, first):
    text = "\n".join(" ".join(map(str, np.flatnonzero(row) + first)) for row in H)
    assert np.array_equal(read_matrix(saved(text)).toarray(), H)


def test_octaves_text_dense_and_sparse(saved):
    dense = OCTAVE.format("matrix", "", "\n".join(" " + " ".join(map(str, row)) for row in H))
    sparse = OCTAVE.format("sparse matrix", "# nnz: 12\n", "\n".join(f"{r + 1} {c + 1} 1" for c, r in np.argwhere(H.T)))
    for text in (dense, sparse):
        assert np.array_equal(read_matrix(saved(text, "h.mat")).toarray(), H)


def test_a_table_of_dvb_s2_addresses(saved, rng):
    table = [rng.choice(1800, 3, replace=False) for _ in range(40)]
    matrix = read_matrix(saved("\n".join(" ".join(map(str, line)) for line in table)))
    assert matrix.shape == (1800, 16200)
    assert sorted(matrix[:, [361]].nonzero()[0]) == sorted((table[1] + 5) % 1800)


def test_odd_paths(cli):
    cli("lift b12 --length 48 --out ~odd.json")
    assert load_code("~odd.json").n == 48
    Path("loop").symlink_to("loop")
    with pytest.raises(InputError, match="loop"):
        load_code("loop")
