"""`mnstream tnc`."""

from typing import Any

import click

from mnstream.cli.common import json_option
from mnstream.cli.radio import (
    log_option,
    radio_options,
    run_front,
    run_session,
    sender_variables,
    sending_options,
    without_flags,
)


@click.command()
@click.argument("air_out")
@click.argument("air_in")
@click.option("--kiss", metavar="PORT", help="The TCP port on loopback, or HOST:PORT.  [default: 8001]")
@click.option("--vara", metavar="PORT", help="Serve a Winlink client instead: commands on PORT, data on PORT + 1.")
@click.option(
    "--timeout", type=float, metavar="SECONDS", help="With --vara: how long a peer may be silent.  [default: 90]"
)
@sending_options(max_key_s=120.0)
@radio_options
@click.option("--tx-gain", type=float, metavar="DB", help="The transmitter's, in place of --gain.")
@click.option("--rx-gain", type=float, metavar="DB", help="The receiver's, in place of --gain.")
@log_option
@json_option
def command(as_json: bool, **options: Any) -> int:
    """Be a TNC on TCP for packet-radio programs or a Winlink client, until Ctrl-C.

    AIR_OUT and AIR_IN are addresses as for `send` and `receive`. Sending on the air needs a licence. With --vara
    only the host protocol is VARA's: the air format is our own, so the other station must run mnstream too.
    """
    if options["vara"] is not None:
        return run_session(options, as_json)
    options = without_flags(options, ("vara", "timeout", "turn_round"), "is for sessions, with --vara")
    return run_front(
        "tnc", sender_variables(options["air_out"], options), as_json, lambda now: now.blocks["kiss"].summary
    )
