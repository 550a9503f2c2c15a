"""`mnstream enumerate`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import click

from mnstream.cli.common import (
    LIST,
    check_report_name,
    force_option,
    format_table,
    json_option,
    live_text,
    plain_option,
    print_json,
    puncture_option,
    punctured_option,
    shorten_option,
    with_roles,
)

if TYPE_CHECKING:
    from mnstream.analysis.enumeration import EnumeratorReport

_WEIGHTS_SHOWN = 10


@click.command()
@click.argument("base")
@click.option("--rate", "rates", type=LIST, help="0.1,0.3 or start:step:stop.  [default: three across the range]")
@plain_option
@puncture_option
@shorten_option
@click.option("--length", type=int, help="Sent bits, n.  [default: about 1200]")
@click.option("--max-weight", type=int, help="Count words up to this weight.  [default: what a few seconds reach]")
@click.option("--esn0", "esn0_db", type=LIST, help="For the union bound.  [default: 1 to 8 dB above the limit]")
@click.option("--out", metavar="FILE", help="Write the JSON here, for `plot`.")
@punctured_option
@force_option
@json_option
def command(
    base: str,
    plain: bool,
    puncture: list[int] | None,
    shorten: list[int] | None,
    out: str | None,
    punctured: int | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Compute an ensemble's average weight enumerator.

    It gives the enumerator at one length, its growth rate, the typical minimum distance and the union bound.
    BASE is b12, b23, mn, sc, a text file of rows, or a lifted code.
    """
    from mnstream.analysis.enumeration import enumerator_report
    from mnstream.codes.catalog import load_base
    from mnstream.support.files import write_versioned

    check_report_name(base, out, "mnstream-enumerator", force)
    protograph = with_roles(load_base(base, punctured, plain=plain), puncture, shorten)
    with live_text() as show:
        show(lambda: "counting codewords")
        report = enumerator_report(protograph, name=base, **options)
    if out:
        write_versioned(out, report, force)
    if as_json:
        return print_json(report.model_dump())
    click.echo("\n\n".join([_distances(report), _spectrum(report), _bounds(report)]))


def _distances(report: "EnumeratorReport") -> str:
    verdict = "so it has light codewords" if report.relative_distance == 0 else "so the distance grows with n"
    text = f"The typical relative minimum distance of the linear code is {report.relative_distance:.4g}, {verdict}."
    rows = [(f"{p.rate:g}", f"{p.relative_distance:.4g}", "yes" if p.light_codewords else "no") for p in report.points]
    return text if report.plain else f"{text}\n\n{format_table(('rate', 'relative distance', 'light codewords'), rows)}"


def _spectrum(report: "EnumeratorReport") -> str:
    totals: dict[int, float] = defaultdict(float)
    for term in report.spectrum:
        totals[term.output_weight] += term.count
    rows = [(weight, f"{totals[weight]:.3g}") for weight in sorted(totals)[:_WEIGHTS_SHOWN]]
    scope = "all words" if report.complete else f"words of up to {report.max_weight} ones"
    heading = f"At n = {report.n}, over {scope}; --json lists them by input and output weight."
    return f"{heading}\n\n{format_table(('output weight', 'mean count'), rows)}"


def _bounds(report: "EnumeratorReport") -> str:
    rows = [
        (f"{point.rate:g}", f"{esn0_db:g}", f"{bound:.2e}")
        for point in report.points
        for esn0_db, bound in zip(point.esn0_db, point.union_bound, strict=True)
    ]
    return format_table(("rate", "Es/N0", "union bound"), rows)
