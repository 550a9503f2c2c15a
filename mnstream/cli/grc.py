"""`mnstream grc`."""

import shlex
from pathlib import Path

import click


@click.command()
@click.option("--out", "folder", type=click.Path(path_type=Path), required=True, help="The folder to write.")
def command(folder: Path) -> None:
    """Write blocks and examples for GNU Radio Companion."""
    from mnstream.interop.gnuradio.companion.export import write_companion_files

    written = write_companion_files(folder)
    click.echo("\n".join(f"wrote {path}" for path in written))
    place = shlex.quote(str(written[0].parent))
    click.echo("\nPut them on the path of GNU Radio Companion, and start it from the same shell:\n")
    click.echo(f'  export GRC_BLOCKS_PATH={place}"${{GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}}"')
    click.echo(f"  gnuradio-companion {place}/mnstream_live.grc")
