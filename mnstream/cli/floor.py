"""`mnstream floor`."""

import logging

import click

from mnstream.cli.common import (
    LIST,
    check_report_name,
    force_option,
    format_table,
    json_option,
    live_text,
    optional_rates_option,
    plain_option,
    print_json,
    puncture_option,
    seed_option,
    shorten_option,
    with_roles,
)

log = logging.getLogger("mnstream")
_TERMS_SHOWN = 15


@click.command()
@click.argument("code")
@optional_rates_option
@plain_option
@puncture_option
@shorten_option
@click.option("--esn0", "esn0_db", type=LIST, required=True, help="Es/N0 in dB: -3,-2 or -4:0.5:-2.")
@click.option("--time", "seconds", default=10.0, help="Seconds to search.")
@click.option("--rounds", type=click.IntRange(1), help="Search for exactly this many rounds instead.")
@click.option("--out", metavar="FILE", help="Write the JSON here, for `plot`.")
@seed_option
@force_option
@json_option
def command(
    code: str,
    rates: list[float] | None,
    plain: bool,
    puncture: list[int] | None,
    shorten: list[int] | None,
    esn0_db: list[float],
    out: str | None,
    force: bool,
    as_json: bool,
    **search: object,
) -> None:
    """Estimate a code's error floor from its light codewords."""
    from mnstream.analysis.reports import floor_report
    from mnstream.codes.catalog import load_code
    from mnstream.support.files import write_versioned

    check_report_name(code, out, "mnstream-floor", force)
    with live_text() as show:
        report = floor_report(
            with_roles(load_code(code, plain=plain), puncture, shorten),
            rates,
            esn0_db,
            progress=lambda done, found: show(lambda: f"round {done}: {found} sets of codewords"),
            **search,
        )
    if report.thin:
        log.warning("this search of %d rounds is thin, so the bounds may be far too low; raise --time", report.rounds)
    if out:
        write_versioned(out, report, force)
    if as_json:
        return print_json(report.model_dump())
    click.echo(f"Codewords found in {report.rounds} rounds, each checked against H. The counts are lower bounds.\n")
    terms = [(term.input_weight, term.output_weight, term.count) for term in report.spectrum]
    click.echo(format_table(("input weight", "output weight", "count"), terms[:_TERMS_SHOWN]))
    if len(terms) > _TERMS_SHOWN:
        click.echo(f"and {len(terms) - _TERMS_SHOWN} heavier terms, which --json lists")
    click.echo(f"The minimum distance is at most {report.minimum_weight}.\n")
    rows = [
        (
            f"{p.rate:g}",
            f"{p.esn0_db:g}",
            f"{p.bound:.2e}",
            f"{p.truncated_bound:.2e}",
            "({input_weight}, {output_weight}) × {count}".format(**vars(p.dominant)),
        )
        for p in report.points
    ]
    click.echo(format_table(("rate", "Es/N0", "union bound", "truncated", "dominant term"), rows))
