"""What a block is: typed ports, parameters, and one `work` method."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mnstream.runtime.traits import RunState, Traits
from mnstream.support.files import PathLike
from mnstream.support.pipes import TICK_S

log = logging.getLogger("mnstream")
SLOW_TICK_S = 0.25


class CodeMark(NamedTuple):
    """What a port's frames owe to a code. A part that is None is taken over from upstream, or does not matter."""

    name: str
    scheme: str | None = None  # How the frames' tags give their rate. A longer text narrows a shorter one.
    fingerprint: str | None = None  # Of the matrix whose codewords they are.
    n: int | None = None  # Bits sent for a message.


class StreamRate(NamedTuple):
    """How fast a stream of samples runs. What is not known is None."""

    sps: float | None = None
    sample_rate: float | None = None  # In Hz.

    def scaled(self, ratio: float) -> "StreamRate":
        """After a block that makes `ratio` samples of each one."""
        return StreamRate(*(value and value * ratio for value in self))

    def filled_from(self, other: "StreamRate") -> "StreamRate":
        """With the other's values in place of those that are not known."""
        return StreamRate(self.sps or other.sps, self.sample_rate or other.sample_rate)

    def tags(self) -> dict[str, float]:
        """The known values, as a stream carries them."""
        return {name: value for name, value in self._asdict().items() if value}


@dataclass(frozen=True)
class Port:
    """One end of a connection. Two ends fit if they agree on everything that both state."""

    name: str
    dtype: DTypeLike | None  # None: any on an input, and that of the first input on an output.
    length: int | Literal["same"] | None = None  # Items in a frame; "same" as on the first input.
    meaning: str | None = None  # Tells apart items of one type, such as "samples" and "LLRs".
    # A return path. It may close a cycle or stay open, and drops what its reader has no room for.
    feedback: bool = False
    code: CodeMark | None = None
    # What an output gives, or an input needs. An output of length "same" takes over the first input's.
    rate: StreamRate = StreamRate()  # noqa: RUF009  A named tuple does not change.
    # An input tells the blocks before it the only weights or values of k that it takes,
    settings: tuple[int, ...] | None = None
    # whether it finds its signal at any sample rate, and in audio,
    takes_any_band: bool = False
    # and whether it goes on when one sender has gone, to wait for the next.
    outlasts_senders: bool = False


class Wiring(NamedTuple):
    """What the graph's check has worked out round one block."""

    arriving: dict[str, Port]  # The connected inputs by name, with the type, meaning and rate that reach them.
    downstream: list[Port]  # The inputs of all blocks that its outputs lead to, the nearest first.


@dataclass(frozen=True)
class Batch:
    """(frames, items) data, with tags that hold one number for each frame.

    The tag `index` numbers the frames from 0; the runtime adds it where it is missing.
    """

    data: np.ndarray
    tags: dict[str, Any] = field(default_factory=dict)
    port: str | None = None  # Where it arrived, or is to leave. None is the first output.

    def __post_init__(self) -> None:
        data = np.atleast_2d(self.data)
        if data.ndim != 2:
            raise ValueError(f"a batch holds (frames, items), not shape {data.shape}")
        tags = {
            name: np.full(len(data), value) if np.ndim(value) == 0 else np.asarray(value)
            for name, value in self.tags.items()
        }
        for name, values in tags.items():
            if values.shape != (len(data),) or values.dtype.kind not in "biuf":
                raise ValueError(f'tag "{name}" must hold one number for each of the {len(data)} frames')
        object.__setattr__(self, "data", data)
        object.__setattr__(self, "tags", tags)

    def __len__(self) -> int:
        return len(self.data)

    def with_data(self, data: ArrayLike, **tags: ArrayLike) -> "Batch":
        """The same frames with other items, and any further tags."""
        return Batch(np.asarray(data), self.tags | tags)

    def select(self, frames: Any) -> "Batch":
        """Some of the frames, by mask, indices or slice."""
        return Batch(self.data[frames], {name: values[frames] for name, values in self.tags.items()})

    @staticmethod
    def joined(batches: "Sequence[Batch]") -> "Batch":
        """Several batches as one, with the tags that all have. Shorter frames are padded with zeros."""
        if not batches:
            return Batch(np.zeros((0, 0)))
        width = max(batch.data.shape[1] for batch in batches)
        data = np.vstack([np.pad(batch.data, ((0, 0), (0, width - batch.data.shape[1]))) for batch in batches])
        names = [name for name in batches[0].tags if all(name in batch.tags for batch in batches)]
        return Batch(data, {name: np.concatenate([batch.tags[name] for batch in batches]) for name in names})


Output = Batch | Iterable[Batch] | None


class Stopped(BaseException):
    """Unwinds a block whose run is being stopped."""


class Finished(BaseException):
    """Raise it in a block to end the whole run successfully, as a sink does that has all it needs."""


class Caller(Protocol):
    """What a piece of the library may ask of the block that runs it."""

    def sleep(self, seconds: float) -> None:
        """Wait, unless the run is stopped."""

    def warn(self, message: str, occurrence: int = 1) -> None:
        """Tell the user of a fault."""

    def inform(self, message: str) -> None:
        """Tell the user something that is no fault."""


class Block:
    """Subclass this as a dataclass whose fields are the parameters. Check them in `__post_init__`."""

    inputs: tuple[Port, ...] = ()
    outputs: tuple[Port, ...] = ()
    # Parameters that `mnstream set` may change between two batches.
    live: ClassVar[tuple[str, ...]] = ()
    # Set this if one batch depends on earlier ones, which rules out several workers.
    keeps_state: ClassVar[bool] = False
    # A promise not to write to arrays that the block has received or sent. It saves two copies.
    zero_copy: ClassVar[bool] = False
    # Whether the report is the result of the run, and so stands at the top level of the JSON.
    headline: ClassVar[bool] = False
    traits: Traits = Traits()

    _name = "block"
    _run = RunState()
    _stop = threading.Event()
    _while_waiting: Callable[[], None] | None = None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """The traits and the run's state can also be read by their own names."""
            if name in Traits._fields:
                return getattr(self.traits, name)
            if name in ("has_time", "interrupted"):
                return self._run.has_time if name == "has_time" else self._run.is_interrupted
            return object.__getattribute__(self, name)

    def check_wiring(self, wiring: Wiring) -> None:
        """Called when the graph is checked, after the blocks upstream.

        Set `outputs` here if they depend on what arrives. Raise InputError for a join that cannot work.
        """

    def wanted_inputs(self, open_inputs: list[str]) -> list[str]:
        """Which of the inputs that have not ended it wants batches from now. If none, it has had enough, and ends."""
        return open_inputs

    def files_read(self) -> list[PathLike | None]:
        """The files that the block reads. The graph refuses to overwrite them."""
        return []

    def files_written(self) -> list[PathLike | None]:
        """The files that the block may write."""
        return []

    def start(self) -> None:
        """Open files and sockets. No frame flows until every block has started."""

    def generate(self) -> Iterator[Batch | None]:
        """A source yields its batches here. Yielding None waits briefly, and lets feedback in."""
        raise NotImplementedError("a block without inputs needs a generate method")

    def work(self, batch: Batch) -> Output:
        """Turn one batch into none, one or several."""
        raise NotImplementedError("a block with inputs needs a work method")

    def idle(self) -> Output:
        """Called about every 50 ms while nothing arrives."""
        return None

    def finish(self) -> Output:
        """Called once all inputs have ended."""
        return None

    def late_failure(self) -> Exception | None:
        """A source whose input has failed may end its stream, so that the rest of the graph drains, and say so here."""
        return None

    def close(self) -> None:
        """Release what `start` opened. Called however the run ends."""

    def report(self) -> dict[str, Any]:
        """Figures so far, for the run's result."""
        return {}

    def summary(self) -> str:
        """The same for people. The live view shows its first line."""
        return ", ".join(f"{name} {value}" for name, value in self.report().items())

    def results(self) -> Any:
        """What the script that runs the graph is to get. Called once, after `close`."""
        return None

    def take_results(self, results: Any) -> None:
        """Called with those on the script's own copy of the block, since the one that ran may be in another process."""

    def sleep(self, seconds: float) -> None:
        """Wait, unless the run is stopped. Call it, if only with 0, in any loop that may take long."""
        due = time.monotonic() + seconds
        while not self._stop.wait(min(max(due - time.monotonic(), 0), TICK_S)):
            if self._while_waiting:
                self._while_waiting()
            if time.monotonic() >= due:
                return
        raise Stopped

    def warn(self, message: str, occurrence: int = 1) -> None:
        """Tell the user. Of a repeated event, only occurrence 1, 10, 100, ... is shown."""
        if str(occurrence).rstrip("0") == "1":
            times = f" ({occurrence} times)" if occurrence > 1 else ""
            log.warning('block "%s": %s%s', self._name, message, times)

    def inform(self, message: str) -> None:
        """Tell the user something that is no fault, with the block's name."""
        log.info('block "%s": %s', self._name, message)
