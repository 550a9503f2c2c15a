"""`mnstream draw`."""

import click

from mnstream.cli.common import assignments


@click.command()
@click.argument("flowgraph")
@click.option("--out", required=True, metavar="FILE", help="A .svg, .png or .pdf.")
@click.option("--unfold", is_flag=True, help="Show the blocks inside subgraphs.")
@click.option("--set", "settings", multiple=True, metavar="VAR=VALUE", help="Set a variable.")
def command(flowgraph: str, out: str, unfold: bool, settings: tuple[str, ...]) -> None:
    """Draw a flowgraph, with the type of each connection."""
    from mnstream.analysis.plots.figures import figure_format, save_figure
    from mnstream.runtime.diagram import draw_flowgraph
    from mnstream.runtime.graph_file import load_with_stand_ins

    figure_format(out)
    save_figure(draw_flowgraph(load_with_stand_ins(flowgraph, assignments(settings)), unfold), out)
    click.echo(f"wrote {out}")
