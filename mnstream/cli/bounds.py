"""`mnstream bounds`."""

import logging
import math

import click

from mnstream.cli.common import COUNT, format_table, json_option, print_json
from mnstream.errors import InputError

log = logging.getLogger("mnstream")
_MEANINGS = {
    "shannon_db": ("Shannon limit", "for infinite length"),
    "meta_converse_db": ("meta-converse", "no code does better"),
    "normal_approximation_db": ("normal approximation", "about the best"),
    "rcu_db": ("RCU bound", "some code does as well"),
}


@click.command()
@click.option("--n", type=COUNT, required=True, help="Sent bits.")
@click.option("--k", type=COUNT, required=True, help="Message bits.")
@click.option("--fer", default=1e-3)
@click.option("--modulation", default="bpsk", help="For qpsk, qam16, qam64 or qam256, only the normal approximation.")
@click.option("--shaped", is_flag=True, help="With QAM: the symbols may have any distribution.")
@json_option
def command(n: int, k: int, fer: float, modulation: str, shaped: bool, as_json: bool) -> None:
    """Give the Es/N0 that the best code of a length needs on Gaussian noise."""
    from mnstream.analysis.theory import finite_length, limits
    from mnstream.modulation.interface import bits_of

    finite_length.check_size(n, k, fer)
    levels: dict[str, float | None] = dict.fromkeys(_MEANINGS)
    if bits_of(modulation) > 1:
        levels["normal_approximation_db"] = finite_length.qam_normal_approximation_db(n, k, fer, modulation, shaped)
        levels["shannon_db"] = finite_length.qam_normal_approximation_db(*_endless(n, k), 0.5, modulation, shaped)
    elif shaped:
        raise InputError("BPSK is not shaped; give a --modulation such as qam64")
    else:
        levels["shannon_db"] = limits.shannon_limit_db(k / n)
        levels["meta_converse_db"] = finite_length.meta_converse_db(n, k, fer)
        levels["normal_approximation_db"] = limits.normal_approximation_db(n, k, fer)
        try:
            levels["rcu_db"] = finite_length.rcu_db(n, k, fer)
        except InputError as error:
            log.warning("%s", error)
    if as_json:
        return print_json({"n": n, "k": k, "fer": fer, "modulation": modulation} | levels)
    rate_db = 10 * math.log10(k * bits_of(modulation) / n)
    rows = [
        (_MEANINGS[name][0], f"{level:.2f}", f"{level - rate_db:.2f}", _MEANINGS[name][1])
        for name, level in levels.items()
        if level is not None
    ]
    click.echo(format_table((f"({n}, {k}) at FER {fer:g}", "Es/N0", "Eb/N0", ""), rows, left=(0, 3)))


def _endless(n: int, k: int) -> tuple[int, int]:
    """The same rate at the largest length, where the approximation is the capacity."""
    from mnstream.analysis.theory.finite_length import MOST_N

    return n * (MOST_N // n), k * (MOST_N // n)
