"""Min-sum, bit for bit against the plain version in integers, and in floating point against the definition."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import agrees, noisy

from mnstream import Codec, Decoder, InputError, load_code, read_matrix
from mnstream.decoding.plain_decoder import min_sum_in_integers

OPTIONS = [
    {"fixed_point": (6, 6, 8), "scale": 0.75},
    {"fixed_point": (4, 3, 5), "step": 1.0, "offset": 1.0},
    {"fixed_point": (10, 9, 12), "step": 0.03125, "scale": 0.8, "offset": 0.125},
]


def word_llrs(code, esn0_db, frames):
    codec = Codec(code)
    llr = np.zeros((frames, len(codec.code.column_roles)), "f")
    llr[:, codec.sent_columns] = noisy(codec, esn0_db, frames)[1]
    return llr


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    ("code", "schedule", "frames"),
    [("ccsds-128-64", "layered", 150), ("ccsds-128-64", "flooding", 70), ("nr-1400-1100", "layered", 6)],
)
def test_fixed_point_is_the_plain_version_to_the_bit(code, schedule, frames, options):
    matrix, llr = load_code(code).parity_check, word_llrs(code, 0.0 if frames > 6 else 3.6, frames)
    llr[0, :9] = [np.inf, -np.inf, 0, -0.0, 0.25, 0.75, -0.25, 1e30, -1e-30]
    out = Decoder(matrix, 8, check_rule="min-sum", schedule=schedule, **options).decode(llr, soft=True)
    for frame in range(frames):
        sums, converged, iterations = min_sum_in_integers(matrix, llr[frame], 8, schedule=schedule, **options)
        assert (out.llr[frame] / options.get("step", 0.5)).tolist() == sums
        assert (out.converged[frame], out.iterations[frame]) == (converged, iterations)
    assert np.array_equal(out.bits, out.llr < 0)


@pytest.mark.parametrize("code", ["ccsds-128-64", "wifi-1944-972"])
def test_floating_point_is_fixed_point_without_rounding(code):
    """On whole numbers, with an offset and no scale, nothing is rounded."""
    matrix, llr = load_code(code).parity_check, np.rint(4 * word_llrs(code, -1.0, 40))
    free, fixed = (
        Decoder(matrix, 5, check_rule="min-sum", offset=2, **options).decode(llr, soft=True)
        for options in ({}, {"fixed_point": (16, 16, 16), "step": 1})
    )
    assert np.array_equal(free.llr, fixed.llr) and np.array_equal(free.converged, fixed.converged)


def test_one_check_by_hand():
    decoder = Decoder([[1, 1, 1]], 1, check_rule="min-sum", scale=0.5, offset=0.25)
    out = pickle.loads(pickle.dumps(decoder)).decode([4.0, -1.0, 2.0], soft=True)
    assert out.extrinsic.tolist() == [-0.25, 0.75, -0.25] and not out.converged


@pytest.mark.parametrize("options", [{}, OPTIONS[0]])
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_no_information_is_no_success(options, value):
    decoder = Decoder("ccsds-128-64", 5, check_rule="min-sum", osd=1, **options)
    assert not decoder.decode(np.full(128, value)).converged
    assert Decoder(csr_array((2, 3), dtype="u1"), check_rule="min-sum", **options).decode([1, -1, 1]).bits[1] == 1


def test_a_mackay_neal_code_decodes_with_its_priors():
    codec = Codec("mnp-1200", 0.3, check_rule="min-sum", scale=0.85, fixed_point="7,7,8", step=0.25)
    message, llr = noisy(codec, -2, 50)
    out = codec.decode(llr)
    assert out.ok.sum() > 45 and np.array_equal(out.bits[out.ok], message[out.ok])


@pytest.mark.parametrize(
    ("line", "fer"),
    [
        ("dvbs2-16200-14400 --iterations 50 --esn0 3.09", 9.55e-2),
        ("dvbs2-16200-14400 --iterations 10 --esn0 3.29 --check-rule min-sum --scale 0.75", 7.17e-2),
        ("wifi-648-540 --iterations 10 --esn0 3.21", 8.95e-3),
        ("nr-1024-512 --iterations 20 --schedule flooding --esn0 -1.51", 6.23e-2),
    ],
)
def test_aff3cts_published_points(cli, line, fer):
    (point,) = cli(f"simulate {line} --errors 60 --json")["points"]
    assert agrees(point["frame_errors"], point["frames"], fer, 100)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": 0.75}, "min-sum"),
        ({"check_rule": "min-sum", "scale": 1.5}, "up to 1"),
        ({"check_rule": "min-sum", "fixed_point": (8, 6, 6)}, "no narrower"),
        ({"check_rule": "min-sum", "fixed_point": (6, 6, 8), "offset": 0.3}, "whole number of steps"),
        ({"osd": 6}, "lower it"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        Decoder("ccsds-512-256", **options)


def test_the_vectors_replay_in_the_plain_version(cli):
    cli("vectors mn-1200 out --rate 0.3 --esn0 -2 --frames 2 --scale 0.75")

    def words(name, bits=32):
        values = np.array([int(line, 16) for line in Path(f"out/{name}.hex").read_text().splitlines()[1:]])
        return ((values + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)).reshape(2, -1)

    sums, converged, iterations = min_sum_in_integers(
        read_matrix("out/matrix.alist"), words("channel", 6)[1], 20, (6, 6, 8), step=1, scale=0.75
    )
    assert (sums, converged, iterations) == (
        words("sums", 8)[1].tolist(),
        words("converged")[1],
        words("iterations")[1],
    )
