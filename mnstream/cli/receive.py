"""`mnstream receive`."""

from typing import TYPE_CHECKING, Any

import click

from mnstream.cli.common import json_option
from mnstream.cli.radio import radio_options, run_front
from mnstream.support.units import duration_text

if TYPE_CHECKING:
    from mnstream.runtime.supervisor import RunResult


@click.command()
@click.argument("air")
@click.argument("output")
@radio_options
@click.option("--timeout", default=10.0, metavar="SECONDS", help="How long an unfinished file waits for a signal.")
@json_option
def command(as_json: bool, **options: Any) -> int:
    """Receive what `mnstream send` sends, from anywhere in the band.

    AIR is a recording, -, tcp://HOST:PORT, udp://HOST:PORT, rtl_tcp://HOST:PORT, soapy:ARGS or audio:NAME. OUTPUT is
    a file, a folder, - or udp://HOST:PORT. In a folder each file keeps its name, and a live run goes on until Ctrl-C.
    """
    return run_front("radio_receive", options, as_json, _Progress())


class _Progress:
    def __init__(self) -> None:
        self._first: tuple[object, float, int] = (None, 0.0, 0)  # A file's size, and when it had how many bytes.

    def __call__(self, now: "RunResult") -> str:
        sink = now.blocks["sink"]
        size, received = sink.report.get("bytes"), sink.report.get("bytes_received", 0)
        if self._first[0] != size or received < self._first[2]:
            self._first = (size, now.seconds, received)
        text, (_, began, before) = sink.summary.partition("\n")[0], self._first
        if size and before < received < size:
            text += f", {duration_text((now.seconds - began) * (size - received) / (received - before))} left"
        details = (now.blocks[name].summary for name in ("rx-demodulator", "air"))
        return "; ".join(filter(None, (text, *details)))
