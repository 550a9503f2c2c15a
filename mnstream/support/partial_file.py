"""What is kept of a file that did not arrive whole."""

import contextlib
import re
from pathlib import Path

from mnstream.errors import RunError
from mnstream.support.files import Draft, write_text

_RANGES_SHOWN = 12


def describe_loss(lost: list[tuple[int, int]], size: int) -> str:
    """Names the half-open byte ranges by their first and last bytes."""
    spans = ", ".join(f"{start}-{stop - 1}" for start, stop in lost[:_RANGES_SHOWN])
    more = f" and {len(lost) - _RANGES_SHOWN:,} more" if len(lost) > _RANGES_SHOWN else ""
    return f"lost {sum(stop - start for start, stop in lost):,} of {size:,} bytes, in byte ranges {spans}{more}"


def publish_whole(draft: Draft) -> None:
    """Give a whole file its name, and remove what an earlier, failed reception left beside it."""
    draft.publish()
    partial, listing = Path(f"{draft.target}.partial"), Path(f"{draft.target}.lost")
    with contextlib.suppress(OSError), listing.open("rb") as file:
        if re.fullmatch(rb"(\d+-\d+\n)?", file.readline(100)):  # Or else the two are somebody else's.
            partial.unlink(missing_ok=True)
            listing.unlink()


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
        write_text(listing, "".join(f"{start}-{stop - 1}\n" for start, stop in lost))
    except RunError as error:
        return str(error)
    return f"the rest is in {partial}, with zeros in the gaps that {listing.name} lists"
