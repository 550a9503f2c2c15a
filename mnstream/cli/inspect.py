"""`mnstream inspect`."""

from typing import Any

import click


@click.command()
@click.argument("recording")
@click.option("--out", required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option("--code", default="mnp-1200", help="The sender's.")
@click.option("--sps", default=4.0, help="Samples per symbol.")
@click.option("--symbol-rate", type=float, help="Instead of --sps, if the recording gives its sample rate.")
@click.option("--item", metavar="TYPE", help="cf32, cu8, cs8 or cs16, if the name does not tell.")
def command(recording: str, out: str, **options: Any) -> None:
    """Draw what a recording of the modem holds.

    Its spectrum, its constellation, and frequency and Es/N0 against time. If nothing decodes, it says why.
    """
    from mnstream.analysis.plots.figures import figure_format, save_figure
    from mnstream.blocks.modem._survey import survey_recording
    from mnstream.support.files import check_distinct

    figure_format(out)
    check_distinct([recording, options["code"]], [out])
    figure, summary = survey_recording(recording, **options)
    save_figure(figure, out)
    click.echo(f"{summary}\nwrote {out}")
