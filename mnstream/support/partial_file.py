"""What is kept of a file that did not arrive whole."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from mnstream.errors import RunError
from mnstream.support.files import Draft, write_text
from mnstream.support.ranges import Ranges

_RANGES_SHOWN = 12
_PIECE_BYTES = 1 << 20


def describe_loss(lost: list[tuple[int, int]], size: int) -> str:
    """Names the half-open byte ranges by their first and last bytes."""
    spans = ", ".join(f"{start}-{stop - 1}" for start, stop in lost[:_RANGES_SHOWN])
    more = f" and {len(lost) - _RANGES_SHOWN:,} more" if len(lost) > _RANGES_SHOWN else ""
    return f"lost {sum(stop - start for start, stop in lost):,} of {size:,} bytes, in byte ranges {spans}{more}"


def publish_whole(draft: Draft) -> None:
    """Give a whole file its name, and remove what an earlier, failed reception left beside it."""
    draft.publish()
    remove_partial(draft.target)


def remove_partial(target: Path) -> None:
    """Remove NAME.partial and NAME.lost, if they are ours."""
    listing = Path(f"{target}.lost")
    with contextlib.suppress(OSError), listing.open("rb") as file:
        if re.fullmatch(rb"(\d+-\d+\n)?", file.readline(100)):
            Path(f"{target}.partial").unlink(missing_ok=True)
            listing.unlink()


def earlier_pieces(target: Path, size: int) -> Iterator[tuple[int, bytes]]:
    """The offsets and bytes that NAME.partial has of a file of this size. A damaged pair of files has none."""
    lost = Ranges()
    with contextlib.suppress(OSError, ValueError), open(f"{target}.partial", "rb") as partial:
        if partial.seek(0, os.SEEK_END) != size:
            return
        for line in Path(f"{target}.lost").read_text().splitlines():
            first, last = map(int, line.split("-"))
            lost.add(first, last + 1)
        for start, stop in lost.missing(size) if lost.size else ():
            for offset in range(start, stop, _PIECE_BYTES):
                partial.seek(offset)
                yield offset, partial.read(min(_PIECE_BYTES, stop - offset))


def keep_partial(draft: Draft, lost: list[tuple[int, int]], size: int, label: str = "") -> str:
    """Write NAME.partial, with zeros in the gaps, and NAME.lost, which lists them. Returns what to add to a message.

    A `label` goes after NAME, where that name belongs to another file.
    """
    stem = f"{draft.target}-{label}" if label else draft.target
    partial, listing = Path(f"{stem}.partial"), Path(f"{stem}.lost")
    try:
        with draft.guarded():
            draft.file.truncate(size)
        draft.publish(partial)
    except RunError as error:
        return str(error)
    try:
        write_text(listing, "".join(f"{start}-{stop - 1}\n" for start, stop in lost))
    except RunError:
        listing.unlink(missing_ok=True)  # An older list would describe another file.
        return f"the rest is in {partial}, with zeros in its gaps; the disk had no room to list them"
    return f"the rest is in {partial}, with zeros in the gaps that {listing.name} lists"
