"""The file of a flowgraph's sweep, which is also its checkpoint."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mnstream import __version__
from mnstream.analysis.simulation.counting import ChainCounts, Counts
from mnstream.analysis.simulation.results import write_csv
from mnstream.support.files import PathLike, write_versioned

Value = bool | int | float | str


class SweepSettings(BaseModel):
    """A later run may add values to `over`, and raise the limits."""

    model_config = ConfigDict(allow_inf_nan=False)

    over: dict[str, list[Value]] = Field(min_length=1)
    fixed: dict[str, str]
    counter: str
    esn0_variable: str | None = None  # The one that sets a channel's Es/N0.
    errors: int
    max_frames: int
    min_fer: float
    seed: int


class SweepPoint(BaseModel):
    """The counts at one value of each variable. The rate and the SNR are there if the counter saw only one."""

    model_config = ConfigDict(allow_inf_nan=False)

    variables: dict[str, Value]
    fingerprint: str  # Of the graph's files and of its user's code.
    rate: float | None = None  # Message bits per symbol.
    k: int | None = None
    esn0_db: float | None = None
    ebn0_db: float | None = None
    counts: ChainCounts | Counts = Counts()
    drawn: int = Field(default=0, ge=0)  # Frames that were asked for, which seeds the next chunk.
    seconds: float = Field(default=0, ge=0)
    done: bool = False

    @model_validator(mode="after")
    def _counts_fit(self) -> "SweepPoint":
        self.counts.check()
        return self

    def summary(self) -> dict[str, Any]:
        """The point as one record."""
        speed = self.counts.frames / self.seconds if self.seconds else 0.0
        own = self.model_dump(exclude={"counts", "drawn", "fingerprint"})
        return own | self.counts.summary() | {"frames_per_s": speed}


class SweepResults(BaseModel):
    """A sweep of a flowgraph."""

    format: str = "mnstream-sweep"
    version: int = 1
    mnstream: str = __version__
    flowgraph: str
    settings: SweepSettings
    points: list[SweepPoint]

    @model_validator(mode="after")
    def _points_fit(self) -> "SweepResults":
        if any(point.variables.keys() != self.settings.over.keys() for point in self.points):
            raise ValueError("a point has other variables than the sweep")
        return self

    def save(self, path: PathLike) -> None:
        """Write JSON, atomically."""
        write_versioned(path, self)

    def save_csv(self, path: PathLike, force: bool = False) -> None:
        """Write a row for each point and a column for each variable. Without `force`, only such a table is replaced."""
        rows = []
        for point in self.points:
            summary = point.summary()
            variables = summary.pop("variables")
            measured = {f"measured_{name}" if name in variables else name: value for name, value in summary.items()}
            rows.append({"flowgraph": self.flowgraph} | variables | measured)
        write_csv(path, rows, force)
