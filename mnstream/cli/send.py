"""`mnstream send`."""

from typing import TYPE_CHECKING, Any

import click

from mnstream.cli.common import force_option, json_option
from mnstream.cli.radio import radio_options, run_front, sender_variables, sending_options
from mnstream.cli.time_left import TimeLeft

if TYPE_CHECKING:
    from mnstream.runtime.supervisor import RunResult


@click.command()
@click.argument("input")
@click.argument("air")
@sending_options(max_key_s=1800.0)
@click.option("--passes", default=1, help="How many times to send a file.")
@radio_options
@force_option
@json_option
def command(as_json: bool, **options: Any) -> int:
    """Send a file or live traffic through the modem.

    INPUT is a file, - or udp://HOST:PORT. AIR is a recording, -, tcp://HOST:PORT, udp://HOST:PORT, soapy:ARGS or
    audio:NAME. Sending on the air needs a licence.
    """
    return run_front("radio_send", sender_variables(options["air"], options), as_json, _Progress())


class _Progress:
    """The source runs far ahead, so the share that is done comes from the sink."""

    def __init__(self) -> None:
        self._left = TimeLeft()

    def __call__(self, now: "RunResult") -> str:
        source = now.blocks["source"]
        planned = source.report.get("symbols_planned")
        sent = now.blocks["air"].report.get("symbols")
        if not (planned and sent):
            return source.summary
        share = min(sent / planned, 0.99)
        return f"sent {share:.0%} of {source.report['bytes']:,} bytes{self._left.text(now.seconds, share)}"
