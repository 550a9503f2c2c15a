"""`mnstream code`."""

import textwrap

import click

from mnstream.cli.common import (
    command_line,
    force_option,
    format_table,
    json_option,
    plain_option,
    print_json,
    puncture_option,
    shorten_option,
    with_roles,
)


@click.group()
def command() -> None:
    """List, inspect, convert and build codes."""


@command.command("list")
@json_option
def list_codes(as_json: bool) -> None:
    """List the shipped codes and the standard ones."""
    from mnstream.codes.catalog import load_code, shipped_codes
    from mnstream.codes.standards.names import standard_names

    codes = [load_code(name) for name in shipped_codes()]
    if as_json:
        return print_json(
            {
                "codes": [{"name": c.name, "n": c.n, "h": c.h, "fingerprint": c.fingerprint} for c in codes],
                "standard": standard_names(),
            }
        )
    rows = [
        (c.name, c.n, c.h, f"{(c.profile.largest_k if c.profile else c.h) / c.n:.3f}", c.fingerprint) for c in codes
    ]
    click.echo(format_table(("code", "n", "h", "highest rate", "fingerprint"), rows, left=(0,)))
    click.echo("\nStandard codes, as FAMILY-N-K:")
    click.echo(
        textwrap.fill(f"{' '.join(standard_names())}, and nr-N-K for any size of 5G NR", 100, break_on_hyphens=False)
    )


@command.command()
@click.argument("code")
@plain_option
@json_option
def info(code: str, plain: bool, as_json: bool) -> None:
    """Show a code's size, degrees, girth, rank and rate range."""
    from mnstream.analysis.inspection import code_facts, facts_as_rows

    facts = code_facts(code, plain)
    if as_json:
        return print_json(facts)
    click.echo(format_table(("code", facts["name"]), facts_as_rows(facts), left=(0, 1)))


@command.command()
@click.argument("code")
@click.argument("out")
@click.option("--padded/--unpadded", default=True, help="Whether an alist's lists are filled up with zeros.")
@click.option("--curves", metavar="RESULTS", help="Attach the curves that `simulate --out` measured for this code.")
@plain_option
@puncture_option
@shorten_option
@force_option
def export(
    code: str,
    out: str,
    padded: bool,
    curves: str | None,
    plain: bool,
    puncture: list[int] | None,
    shorten: list[int] | None,
    force: bool,
) -> None:
    """Write a code as our own .json, or as .alist, .qc, .mtx, .npz, .mat, .txt or .csv."""
    from pathlib import Path

    from mnstream.codes.catalog import load_code, names_a_code
    from mnstream.codes.formats.matrix_files import SUFFIXES
    from mnstream.codes.saving import save_code
    from mnstream.errors import InputError
    from mnstream.support.files import check_distinct

    is_foreign = Path(out).suffix.lower() in SUFFIXES
    # Attaching curves to a code in place loses nothing of it.
    check_distinct([None if curves and names_a_code(code) else code, curves], [out])
    if is_foreign and curves:
        raise InputError(f"{out}: this format has no place for curves; write a .json file")
    # From one bare matrix to another, nothing is assumed about the roles.
    loaded = with_roles(load_code(code, plain=plain or (is_foreign and not names_a_code(code))), puncture, shorten)
    if curves:
        from mnstream.analysis.simulation.results import with_curves

        loaded = with_curves(loaded, curves)
    save_code(out, loaded, padded=padded, force=force)
    click.echo(f"wrote {out}")


@command.command()
@click.argument("table")
@click.option("--k", type=int, required=True, help="Message bits.")
@click.option("--n", type=int, required=True, help="Sent bits.")
@click.option("--out", required=True, metavar="FILE", help="Our own .json, which keeps the rate matching.")
@force_option
@json_option
def nr(table: str, k: int, n: int, out: str, force: bool, as_json: bool) -> None:
    """Build 5G NR's LDPC code from a table of base graph 1 or 2.

    TABLE holds Table 5.3.2-2 or 5.3.2-3 of 3GPP TS 38.212, as Sionna's 5G_bg1.csv and 5G_bg2.csv do.
    """
    from mnstream.codes.saving import save_code
    from mnstream.codes.standards.nr import nr_code
    from mnstream.support.files import check_distinct

    check_distinct([table], [out])
    code = nr_code(table, k, n)
    code.provenance["command"] = command_line()
    save_code(out, code, force=force)
    assert code.circulants is not None
    facts = {
        "out": out,
        "n": n,
        "k": k,
        "base_graph": code.provenance["base_graph"],
        "lifting_size": code.circulants.size,
    }
    if as_json:
        return print_json(facts)
    click.echo("wrote {out}: n = {n}, k = {k}, base graph {base_graph}, lifting size {lifting_size}".format(**facts))
