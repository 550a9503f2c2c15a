"""Running one point of a sweep to its limits, in chunks that are cut and counted in a fixed order.

So the counts depend on the seed alone: not on the workers, and not on where a run was killed and resumed.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from mnstream.analysis.simulation.workers import Workers
from mnstream.errors import InputError
from mnstream.support.arrays import ceil_div
from mnstream.support.files import PathLike, check_suffix, check_writable

MAX_POINTS = 10_000
MAX_FRAMES = 2**43
# Chunks grow with the frames done, so that a short point overshoots little and a long one has few.
_SMALLEST_CHUNK_SYMBOLS, _LARGEST_CHUNK_SYMBOLS = 1200 * 256, 1200 * 65_536
_SAVE_EVERY_S = 0.5


class Limits(Protocol):
    """When a point ends."""

    errors: int
    max_frames: int


def chunks(n: int, start: int, stop: int, chain: int = 1, share: int = 16) -> Iterator[tuple[int, int]]:
    """Frames `start` to `stop`, cut where a run from frame 0 would cut them: between chains.

    A chunk has up to 1/`share` of the frames before it.
    """
    unit = max(_SMALLEST_CHUNK_SYMBOLS // n, 16)
    largest = max(_LARGEST_CHUNK_SYMBOLS // n * share**2 // 16**2, 16)  # The last ones must not leave a worker idle.
    if chain > 1:
        unit = largest = chain * ceil_div(unit, chain)
    end = 0
    while start < stop:
        end += min(max(end // share // unit, 1) * unit, largest)
        if end > start:
            yield start, min(end, stop)
            start = end


def is_done(point: Any, limits: Limits) -> bool:
    """Whether a point has its errors or its frames."""
    return bool(point.counts.frame_errors >= limits.errors or point.counts.frames >= limits.max_frames)


def run_point(
    point: Any, limits: Limits, pool: Workers, submit: Callable[[int, int], Any], spans: Iterator[tuple[int, int]]
) -> Iterator[tuple[int, Any]]:
    """Submit the spans, and add each result's `counts` to the point's. Yields the span's end and the result."""
    pending: deque[tuple[int, Any]] = deque()
    began = time.monotonic() - point.seconds
    try:
        while not is_done(point, limits):
            for start, stop in itertools.islice(spans, max(2 * pool.size - len(pending), 0)):
                pending.append((stop, submit(start, stop)))
            if not pending:
                break
            stop, future = pending.popleft()
            result = pool.result(future)
            point.counts += getattr(result, "counts", result)
            point.seconds = time.monotonic() - began
            yield stop, result
        point.done = True
    finally:
        pool.cancel(future for _, future in pending)


def has_checkpoint(out: PathLike | None) -> bool:
    """Whether there are results to resume. Refuses a name that cannot take them."""
    if out is None:
        return False
    if Path(out).suffix.lower() == ".csv":
        raise InputError(f"{out}: results are JSON; ask for a table with --csv")
    check_suffix(out, "a sweep", (".json",))
    path = check_writable(out)
    return bool(path.exists() and path.stat().st_size)


@contextmanager
def checkpoints(
    results: Any, out: PathLike | None, progress: Callable[[Any], None] | None
) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each chunk. The results are saved now and then, and however the run ends."""
    saved = time.monotonic()

    def note() -> None:
        nonlocal saved
        if out is not None and time.monotonic() - saved > _SAVE_EVERY_S:
            results.save(out)
            saved = time.monotonic()
        if progress:
            progress(results)

    try:
        yield note
    finally:
        if out is not None:
            results.save(out)
