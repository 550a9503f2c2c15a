"""`mnstream tnc`."""

from typing import Any

import click

from mnstream.cli.common import json_option
from mnstream.cli.radio import log_option, radio_options, run_front, sender_variables, sending_options


@click.command()
@click.argument("air_out")
@click.argument("air_in")
@click.option("--kiss", default="8001", metavar="PORT", help="The TCP port on loopback, or HOST:PORT.")
@sending_options(max_key_s=120.0)
@radio_options
@click.option("--tx-gain", type=float, metavar="DB", help="The transmitter's, in place of --gain.")
@click.option("--rx-gain", type=float, metavar="DB", help="The receiver's, in place of --gain.")
@log_option
@json_option
def command(as_json: bool, **options: Any) -> int:
    """Be a KISS TNC on TCP for packet-radio programs, until Ctrl-C.

    AIR_OUT and AIR_IN are addresses as for `send` and `receive`. Sending on the air needs a licence.
    """
    return run_front(
        "tnc", sender_variables(options["air_out"], options), as_json, lambda now: now.blocks["kiss"].summary
    )
