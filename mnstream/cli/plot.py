"""`mnstream plot`."""

from typing import Any

import click


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--out", required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option("--title")
@click.option("--bare", is_flag=True, help="Do not work out bounds and thresholds that no file gives.")
@click.option("--bounds", is_flag=True, help="Add the finite-length limits of each curve.")
@click.option("--ber", is_flag=True, help="Draw the bit error rate.")
@click.option("--ebn0", is_flag=True, help="Draw against Eb/N0.")
@click.option(
    "--against", "--x", metavar="VAR", help="Of a sweep: the variable on the x axis.  [default: Es/N0, or the first]"
)
@click.option("--bits", is_flag=True, help="Draw bits per symbol against Es/N0, beside capacity.")
@click.option("--fer", default=1e-3, help="With --bits: where on each curve.")
def command(
    files: tuple[str, ...],
    out: str,
    title: str | None,
    bare: bool,
    bounds: bool,
    ber: bool,
    ebn0: bool,
    bits: bool,
    fer: float,
    against: str | None,
) -> None:
    """Draw what simulate, sweep, floor, threshold and enumerate wrote.

    Simulation results give FER curves, with bounds dashed, thresholds dotted, and a floor's estimate
    in its band. Thresholds alone give
    threshold against rate. Weight enumerators have a figure of their own.
    """
    from mnstream.analysis.plots.figures import figure_format, save_figure
    from mnstream.analysis.plots.from_files import figure_from_files
    from mnstream.support.files import check_distinct

    figure_format(out)
    check_distinct(files, [out])
    axes: dict[str, Any] = {"x": "ebn0" if ebn0 else "esn0", "y": "ber" if ber else "fer", "bounds": bounds}
    save_figure(
        figure_from_files(
            files, title, compute=not bare, efficiency_fer=fer if bits else None, against=against, **axes
        ),
        out,
    )
    click.echo(f"wrote {out}")
