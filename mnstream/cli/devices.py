"""`mnstream devices`."""

import click

from mnstream.cli.common import format_table, json_option, print_json


@click.command()
@json_option
def command(as_json: bool) -> None:
    """List the SDRs and sound cards that are attached, with their addresses."""
    from mnstream.interop.devices.addresses import attached_devices

    devices, notes = attached_devices()
    if as_json:
        print_json({"devices": devices, "notes": notes})
        return
    rows = [
        (
            device["address"],
            device["description"],
            " and ".join(way for way in ("receives", "sends") if device.get(way)),
        )
        for device in devices
    ]
    click.echo(
        format_table(("address", "device", ""), rows, left=(0, 1, 2)) if rows else "no SDR or sound card was found"
    )
    for note in notes:
        click.echo(note, err=True)
