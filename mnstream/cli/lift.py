"""`mnstream lift`."""

from typing import Any

import click

from mnstream.cli.common import (
    LIST,
    command_line,
    force_option,
    json_option,
    live_text,
    plain_option,
    print_json,
    puncture_option,
    punctured_option,
    seed_option,
    shorten_option,
    with_roles,
    workers_option,
)


@click.command()
@click.argument("base")
@click.option("--length", type=int, required=True, help="Transmitted bits in a frame, n.")
@click.option("--out", required=True, metavar="FILE", help="Our own .json, or any format of `code export`.")
@click.option(
    "--method",
    type=click.Choice(["two-step", "circulant"]),
    default="two-step",
    help="A small permutation lift and then circulants, or the paper's circulant PEG.",
)
@click.option("--prelift", type=int, help="The size of the permutation lift.")
@click.option("--tries", default=1, help="Lift with this many seeds, and keep the lowest floor bound.")
@click.option("--rate", "rates", type=LIST, help="The rates to rank the tries at.  [default: five across the range]")
@click.option("--rank", type=click.Choice(["codewords", "trapping"]), default="codewords", help="What ranks the tries.")
@seed_option
@punctured_option
@plain_option
@puncture_option
@shorten_option
@workers_option
@force_option
@json_option
def command(
    base: str,
    length: int,
    out: str,
    tries: int,
    rank: Any,
    rates: list[float] | None,
    punctured: int | None,
    plain: bool,
    puncture: list[int] | None,
    shorten: list[int] | None,
    workers: int | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Lift a base matrix to a code.

    BASE is b12, b23, mn, a text file of rows, or a lifted code, which passes on its rate profiles and its coset.
    """
    from mnstream.codes.catalog import load_base, load_code, names_a_code
    from mnstream.codes.construction.cycles import girth
    from mnstream.codes.construction.lifting import lift
    from mnstream.codes.saving import check_code_name, save_code
    from mnstream.support.files import check_distinct

    protograph = with_roles(load_base(base, punctured, plain=plain), puncture, shorten)
    if names_a_code(base) and not protograph.is_plain:  # It has more to pass on than its base matrix.
        protograph = load_code(base)
    check_distinct([base], [out])
    check_code_name(out, force)
    ranking = []
    if tries != 1:
        from mnstream.analysis.search.ranking import rank_liftings

        with live_text() as show:
            ranking = rank_liftings(
                protograph,
                length,
                tries,
                rates,
                rank=rank,
                workers=workers,
                progress=lambda text: show(lambda: text),
                **options,
            )
        options["seed"] = ranking[0].seed
    code = lift(protograph, length, **options)
    code.provenance["command"] = command_line()
    save_code(out, code, force=force)
    facts = {"n": code.n, "h": code.h, "girth": girth(code.parity_check), "seed": options["seed"], "out": out}
    if as_json:
        return print_json(facts | {"fingerprint": code.fingerprint, "ranking": [entry._asdict() for entry in ranking]})
    for entry in ranking[:5]:
        click.echo(f"seed {entry.seed}: floor bound {entry.bound:.2e}")
    inputs = f"k = {code.h}" if code.is_plain else f"h = {code.h}"
    click.echo(f"wrote {out}: n = {code.n}, {inputs}, girth {facts['girth']}, seed {facts['seed']}")
    if code.removed_edges:
        click.echo(f"edges removed to make H2 invertible: {len(code.removed_edges)}")
