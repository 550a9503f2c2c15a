"""`mnstream expurgate`."""

from typing import Any

import click

from mnstream.cli.common import (
    LIST,
    command_line,
    force_option,
    format_table,
    json_option,
    live_text,
    print_json,
    seed_option,
    workers_option,
)


@click.command()
@click.argument("code")
@click.option("--rate", "rates", type=LIST, help="Rates with BPSK.")
@click.option("--bits", type=LIST, help="Bits per symbol of shaped QAM.")
@click.option("--esn0", "esn0_db", type=LIST, required=True, help="For each rate, and then for each of --bits.")
@click.option("--steps", default=100, help="Each tries two changes.")
@click.option("--out", required=True, metavar="FILE", help="Our own .json, which is written after each change.")
@seed_option
@workers_option
@force_option
@json_option
def command(code: str, out: str, force: bool, as_json: bool, **options: Any) -> None:
    """Lower the floor of a code from `design --profiles`, by changing its lifting."""
    from mnstream.analysis.search.expurgation import Expurgated, expurgate
    from mnstream.codes.saving import check_code_name, save_code
    from mnstream.support.files import check_distinct, check_suffix

    check_distinct([code], [out])
    check_suffix(out, "a code with rate profiles", (".json",))
    check_code_name(out, force)
    saved: list[Expurgated] = []

    def keep(step: int, result: Expurgated) -> None:
        if not saved or result.changes > saved[-1].changes:
            result.code.provenance["command"] = command_line()
            save_code(out, result.code, force=force)
            saved[1:] = [result]
        show(lambda: f"step {step}: {result.changes} changes; the bounds add up to {sum(result.bounds):.1e}")

    with live_text() as show:
        result = expurgate(code, progress=keep, **options)
    rates = [*(options["rates"] or ()), *(options["bits"] or ())]
    points = [
        {"rate": rate, "esn0_db": esn0_db, "bound": bound}
        for rate, esn0_db, bound in zip(rates, options["esn0_db"], result.bounds, strict=True)
    ]
    if as_json:
        return print_json({"fingerprint": result.code.fingerprint, "changes": result.changes, "points": points})
    rows = [[f"{point['rate']:g}", f"{point['esn0_db']:.2f}", f"{point['bound']:.1e}"] for point in points]
    click.echo(format_table(("rate", "Es/N0", "union bound"), rows))
    click.echo(f"wrote {out}, with {result.changes} changes; check it with `floor`, which searches afresh")
