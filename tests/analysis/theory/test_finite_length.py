"""The finite-length bounds, against published values and against evaluations without the saddlepoint method."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.stats import norm

from mnstream import InputError
from mnstream.analysis import meta_converse_db, normal_approximation_db, qam_normal_approximation_db, rcu_db


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ("--n 128 --k 64 --fer 1e-4", (-0.33, -0.09, -0.02)),
        ("--n 1200 --k 360 --fer 1e-3", (-4.80, -4.74, -4.76)),
        ("--n 1200 --k 600 --fer 1e-3", (-1.98, -1.95, -1.96)),
    ],
)
def test_the_reference_values(cli, size, expected):
    found = cli(f"bounds {size} --json")
    assert [found[f"{name}_db"] for name in ("meta_converse", "normal_approximation", "rcu")] == pytest.approx(
        expected, abs=0.03
    )


def exact_log2_size(esn0_db, fer):
    """The meta-converse at n = 64, by convolving the distribution of the lost information."""
    variance, step = 8 * 10 ** (esn0_db / 10), 0.0005
    edges = (np.arange(100_000) + 0.5) * step
    masses = np.diff(norm.sf(-np.log(np.expm1(edges)), variance / 2, variance**0.5), prepend=0)
    for _ in range(6):
        masses = fftconvolve(masses, masses)[: len(edges)].clip(0)
    kept = np.cumsum(masses) < 1 - fer
    return 64 - np.log2(masses[kept] @ np.exp(edges[kept] - step / 2))


@pytest.mark.parametrize("k", [16, 32, 52])
def test_the_meta_converse_at_the_shortest_length(k):
    level = meta_converse_db(64, k, 1e-3)
    assert brentq(lambda each: exact_log2_size(each, 1e-3) - k, level - 1, level + 1, xtol=0.003) == pytest.approx(
        level, abs=0.03
    )


def sampled_rcu(k, esn0_db, rng, frames=3000, n=64):
    """Noise is made stronger and weighed. Each frame's pairwise error probability is summed exactly, on a grid."""
    variance = 8 * 10 ** (esn0_db / 10)
    noise = rng.normal(-0.25, 1.1, (frames, n))
    weights = np.exp((norm.logpdf(noise) - norm.logpdf(noise, -0.25, 1.1)).sum(axis=1))
    total = 0.0
    for weight, llr in zip(weights, variance / 2 + variance**0.5 * noise, strict=True):
        steps = np.rint(abs(llr) * 20).astype(int)
        subsets = np.eye(1, steps[llr < 0].sum() + 1)[0]
        for step in steps[steps < len(subsets)]:
            subsets[step:] += subsets[: len(subsets) - step].copy()
        total += weight * min(1, subsets.sum() * 2.0 ** (k - n))
    return total / frames


@pytest.mark.parametrize("k", [16, 32, 48])
def test_the_rcu_bound_at_the_shortest_length(k, rng):
    # Here 0.05 dB changes the bound by a tenth, which is also about the error of the sampling.
    assert sampled_rcu(k, rcu_db(64, k, 1e-2), rng) == pytest.approx(1e-2, rel=0.25)


def test_at_great_length_all_three_meet():
    levels = [bound(64_800, 32_400, 1e-5) for bound in (meta_converse_db, rcu_db, normal_approximation_db)]
    assert levels[0] < levels[1] and np.ptp(levels) < 0.01


def test_qpsk_is_two_bpsk_channels_and_shaping_gains():
    assert qam_normal_approximation_db(12_000, 6000, 1e-3, "qpsk") == pytest.approx(
        normal_approximation_db(12_000, 6000, 1e-3) + 3.01, abs=0.005
    )
    uniform, shaped = (qam_normal_approximation_db(10**7, 5 * 10**6, 0.5, "qam256", each) for each in (False, True))
    assert shaped == pytest.approx(10 * np.log10(15), abs=0.001) and 0.7 < uniform - shaped < 1.0


def test_a_bound_that_is_never_reached_is_named():
    with pytest.raises(InputError, match="equal too often"):
        rcu_db(64, 60, 1e-3)


def test_the_plot_has_them(cli):
    cli("simulate ccsds-128-64 --esn0 -1,0,1 --out r.json")
    cli("plot r.json --bounds --bare --out r.svg")
    with open("r.svg") as figure:
        assert "meta-converse, (128, 64)" in figure.read()
