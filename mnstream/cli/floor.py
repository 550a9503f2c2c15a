import click

from mnstream.cli.common import (
    LIST,
    format_table,
    json_option,
    live_text,
    print_json,
    rates_option,
    seed_option,
)

_TERMS_SHOWN = 15


@click.command()
@click.argument("code")
@rates_option
@click.option("--esn0", "esn0_db", type=LIST, required=True, help="Es/N0 in dB: -3,-2 or -4:0.5:-2.")
@click.option("--time", "seconds", default=10.0, help="Seconds to search.")
@click.option("--rounds", type=click.IntRange(1), help="Search for exactly this many rounds instead.")
@click.option("--out", metavar="FILE", help="Write the JSON here, for `plot`.")
@seed_option
@json_option
def command(
    code: str, rates: list[float], esn0_db: list[float], out: str | None, as_json: bool, **search: object
) -> None:
    """Estimate a code's error floor from its light codewords."""
    from mnstream.analysis.reports import floor_report
    from mnstream.files import check_writable, write_versioned

    if out:
        check_writable(out)
    with live_text() as show:
        report = floor_report(
            code,
            rates,
            esn0_db,
            progress=lambda done, found: show(lambda: f"round {done}: {found} sets of codewords"),
            **search,
        )
    if out:
        write_versioned(out, report)
    if as_json:
        return print_json(report.model_dump())
    click.echo(f"Codewords found in {report.rounds} rounds, each checked against H. The counts are lower bounds.\n")
    terms = [(term.input_weight, term.output_weight, term.count) for term in report.spectrum]
    click.echo(format_table(("input weight", "output weight", "count"), terms[:_TERMS_SHOWN]))
    click.echo(f"and {len(terms) - _TERMS_SHOWN} heavier terms, which --json lists\n" * (len(terms) > _TERMS_SHOWN))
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
