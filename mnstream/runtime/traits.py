"""What the runner needs to know about a few special blocks, and what it tells a block about its run."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mnstream.support.pipes import TICK_S


class Traits(NamedTuple):
    """A block states these as `traits = Traits(...)`. Most need none."""

    # It writes data to standard output, so the run's report goes to standard error.
    uses_stdout: bool = False
    # Its output carries the input's frames in another shape, so the graph's check follows the code through it.
    passes_frames: bool = False
    # A source that, at Ctrl-C, ends its stream in good order once the run `is_interrupted`.
    winds_down: bool = False
    # A source that plays a file. If all do, the run `has_time`.
    plays_recording: bool = False
    # How often `idle` is called once nothing has come for a second.
    idle_every_s: float = TICK_S
    # Blocks of one kind and `seed` draw the same noise. The graph counts such twins, for each to draw its own.
    noise_kind: str | None = None
    # Functions of a module that call the block's kernels. With an empty cache, the graph runs them on all cores.
    warm_up_steps: tuple[Callable[[], object], ...] = ()


class RunState(NamedTuple):
    """The runner sets this on each block."""

    has_time: bool = False  # No data is lost by a pause, so kernels may be compiled when they are first needed.
    is_interrupted: bool = False
    earlier_twins: int = 0
    is_trial: bool = False  # One of the many short runs of a sweep, whose result must not depend on timing.


def traits_of(block: Any) -> Traits:
    """A block may also state each trait as an attribute of that name."""
    return Traits(*(getattr(block, name) for name in Traits._fields))
