from typing import Any

import click

from mnstream.cli.common import (
    format_table,
    json_option,
    live_text,
    print_json,
    punctured_option,
    rates_option,
)


@click.command()
@click.argument("base")
@rates_option
@click.option(
    "--method",
    type=click.Choice(["pexit", "de"], case_sensitive=False),
    default="pexit",
    help="PEXIT, or quantized density evolution.",
)
@click.option("--trajectory", is_flag=True, help="Also give each column's mutual information by iteration.")
@click.option("--above", default=0.05, help="How far above the threshold the trajectory runs, in dB.")
@click.option("--out", metavar="FILE", help="Write the JSON here, for `plot`.")
@punctured_option
@json_option
def command(
    base: str,
    rates: list[float],
    method: Any,
    trajectory: bool,
    above: float,
    out: str | None,
    punctured: int | None,
    as_json: bool,
) -> None:
    """Compute a base matrix's decoding thresholds.

    BASE is b12, b23, mn, a text file of rows, or a lifted code.
    """
    from mnstream.analysis.reports import threshold_report
    from mnstream.codes.catalog import load_base
    from mnstream.files import check_writable, write_versioned

    if out:
        check_writable(out)
    with live_text() as show:
        show(lambda: f"computing {len(rates)} thresholds")
        report = threshold_report(
            load_base(base, punctured),
            rates,
            method,
            name=base,
            trajectory_above_db=above if trajectory else None,
        )
    if out:
        write_versioned(out, report)
    if as_json:
        return print_json(report.model_dump(exclude_none=True))
    rows = [(f"{p.rate:g}", f"{p.threshold_db:.3f}", f"{p.shannon_db:.3f}", f"{p.gap_db:.3f}") for p in report.points]
    click.echo(format_table(("rate", "threshold (dB)", "Shannon (dB)", "gap (dB)"), rows))
    for point in report.points:
        if steps := point.trajectory:
            shown = sorted({*range(0, len(steps), max(len(steps) // 20, 1)), len(steps) - 1})
            headings = ("iteration", *(f"column {at + 1}" for at in range(len(steps[0]))))
            click.echo(f"\nrate {point.rate:g} at {point.threshold_db + above:.3f} dB")
            click.echo(format_table(headings, [(at + 1, *(f"{value:.4f}" for value in steps[at])) for at in shown]))
