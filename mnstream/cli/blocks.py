"""`mnstream blocks`."""

from itertools import groupby

import click

from mnstream.cli.common import format_table, json_option, print_json


@click.command()
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the block types, or describe one."""
    from mnstream.runtime.describe import describe_all, describe_block, describe_part
    from mnstream.runtime.graph_file import shipped_parts

    if name is None:
        listed = describe_all()
        if as_json:
            return print_json({"blocks": listed})
        width = max(len(block["name"]) for block in listed)
        for purpose, group in groupby(listed, lambda block: block["purpose"]):
            lines = [f"  {block['name']:{width}}  {''.join(block['text'].splitlines()[:1])}" for block in group]
            click.echo("\n".join([purpose, *lines, ""]))
        return None
    block = describe_part(name) if name in shipped_parts() else describe_block(name)
    if as_json:
        return print_json(block)
    inputs, outputs = (", ".join(block[side]) or "none" for side in ("inputs", "outputs"))
    click.echo(f"{block['text']}\n\ninputs:  {inputs}\noutputs: {outputs}")
    if block["parameters"]:
        headings = ("parameter", "type", "default", "")
        click.echo("\n" + format_table(headings, [list(row.values()) for row in block["parameters"]], left=range(4)))
