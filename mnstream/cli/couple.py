"""`mnstream couple`."""

from typing import Any

import click

from mnstream.cli.common import (
    chain_option,
    command_line,
    force_option,
    json_option,
    print_json,
    punctured_option,
    seed_option,
    window_option,
)


@click.command()
@click.argument("base")
@click.option("--memory", type=int, required=True, help="How many earlier positions a check reaches.")
@click.option("--length", type=int, required=True, help="Sent bits in a position, n.")
@click.option("--out", required=True, metavar="FILE", help="Our own .json.")
@click.option("--steps", default=1, help="Copies of the base matrix that follow one another within a position.")
@window_option
@chain_option
@click.option("--matched", is_flag=True, help="Set the rate with the paper's matcher, and not by shortening.")
@click.option("--prelift", type=int, help="The size of the permutation lift.")
@seed_option
@punctured_option
@force_option
@json_option
def command(
    base: str,
    memory: int,
    length: int,
    out: str,
    steps: int,
    punctured: int | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Couple a base matrix and lift it to a stream code.

    BASE is sc, b12, b23, mn, or a text file of rows. By default the window is 4·(memory + 1), and a chain
    40·memory.
    """
    from mnstream.analysis.inspection import coupling_facts, coupling_rows
    from mnstream.codes.catalog import load_base
    from mnstream.codes.construction.coupled_lifting import lift_coupled
    from mnstream.codes.construction.edge_spreading import couple
    from mnstream.codes.saving import check_code_name, save_code
    from mnstream.errors import located
    from mnstream.support.files import check_distinct, check_suffix

    protograph = load_base(base, punctured)
    check_distinct([base], [out])
    check_suffix(out, "a coupled code", (".json",))
    check_code_name(out, force)
    with located(base):
        code = lift_coupled(couple(protograph, memory, steps=steps, seed=options["seed"]), length, **options)
    code.provenance["command"] = command_line()
    save_code(out, code, force=force)
    facts = coupling_facts(code)
    if as_json:
        return print_json({"n": code.n, "h": code.h, "out": out, "fingerprint": code.fingerprint} | facts)
    click.echo(f"wrote {out}: n = {code.n}, h = {code.h}")
    for label, text in coupling_rows(facts):
        click.echo(f"{label}: {text}")
