"""`mnstream block`."""

from typing import Any

import click

from mnstream.cli.common import assignments, json_option
from mnstream.cli.run_view import run_and_report


@click.command()
@click.argument("name")
@click.option("--in", "source", metavar="ENDPOINT", help="Where to connect for the block's input.")
@click.option("--out", "sink", metavar="ENDPOINT", help="Where to bind for its output.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="PARAM=VALUE",
    help="A parameter of the block; in.PARAM and out.PARAM are those of zmq_source and zmq_sink.",
)
@click.option("--tags", is_flag=True, help="GNU Radio's pass_tags, on both sides.")
@json_option
def command(name: str, settings: tuple[str, ...], as_json: bool, **ends: Any) -> int:
    """Run one block between two GNU Radio ZeroMQ endpoints.

    \b
    mnstream block bp_decoder --in 5555 --out 5556 --set rate=0.3
    """
    from mnstream.blocks.io._between import between_endpoints

    return run_and_report(between_endpoints(name, assignments(settings), **ends), as_json)
