"""Sum-product decoding of any sparse parity-check matrix."""

import threading
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array

from mnstream.codes.catalog import parity_check_of
from mnstream.codes.circulants import find_circulants
from mnstream.decoding.check_rule import BELIEF_LIMIT, SCRATCH_PER_EDGE
from mnstream.decoding.first_pass import ByteWorkspace, first_pass
from mnstream.decoding.job import Job
from mnstream.decoding.layout import Layout, across_circulant, along_runs, choose_layout
from mnstream.decoding.schedules import Workspace, decode_across_frames, decode_one_by_one
from mnstream.decoding.simd import LANES, aligned_ones
from mnstream.decoding.simd_bytes import BYTE_LANES
from mnstream.decoding.steering import PATIENCE, new_steering
from mnstream.decoding.unsaturated import decode_unsaturated
from mnstream.errors import check_choice, check_count
from mnstream.support.arrays import as_floats

Schedule = Literal["layered", "flooding"]
Precision = Literal["float32", "mixed"]
MAX_ITERATIONS = 100_000
# Smaller circulants fill so few int8 lanes that the exact decoder is as fast.
_LEAST_BYTE_CIRCULANT = 12
_ITERATIONS_TO_SETTLE = 20


@dataclass(frozen=True)
class DecoderOutput:
    """What `Decoder.decode` returns, with one entry or row for each frame."""

    bits: np.ndarray
    converged: np.ndarray  # Every check holds, no bit in one is undecided, and the input had no NaN.
    iterations: np.ndarray
    llr: np.ndarray | None = None  # A posteriori, if asked for. It saturates near ±44.


class Decoder:
    """A sum-product decoder for any sparse parity-check matrix.

    A check sends each of its bits 2·atanh(∏ tanh(L/2)), over the LLRs L from its other bits. The decoder
    runs on the calling thread, and threads may share it.

    With `precision="mixed"` a first pass in int8 solves most frames, and the rest are decoded again in
    float32. That pass needs a quasi-cyclic matrix, the layered schedule, `early_stop` and hard output;
    without them the option changes nothing.

    >>> decoder = Decoder([[1, 1, 0], [0, 1, 1]])
    >>> decoder.decode([-2.0, 0.5, -1.0]).bits
    array([1, 1, 1], dtype=uint8)
    """

    def __init__(
        self,
        matrix: Any,
        iterations: int = 100,
        *,
        schedule: Schedule = "layered",
        early_stop: bool = True,
        precision: Precision = "float32",
    ) -> None:
        check_choice("schedule", schedule, get_args(Schedule))
        check_choice("precision", precision, get_args(Precision))
        self.iterations = check_count("iterations", iterations, 1, MAX_ITERATIONS)
        self.matrix = parity_check_of(matrix)
        self.schedule, self.early_stop, self.precision = schedule, bool(early_stop), precision
        self._flooding = schedule == "flooding"
        self._layout = choose_layout(self.matrix, self._flooding)
        self._byte_layout = _byte_layout(self.matrix) if precision == "mixed" and not self._flooding else None
        self._workspaces = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy to another process as its arguments: the layout depends on the CPU there."""
        options = {name: getattr(self, name) for name in ("schedule", "early_stop", "precision")}
        return partial(Decoder, **options), (self.matrix, self.iterations)

    def decode(self, llr: ArrayLike, *, soft: bool = False) -> DecoderOutput:
        """Decode (frames, columns) LLRs. With `soft`, also return each bit's a posteriori LLR."""
        columns = self.matrix.shape[1]
        frames = as_floats(llr, "llr", columns)
        job = self._run(frames, np.zeros(len(frames), np.float32), columns, columns if soft else 0)
        which = 0 if np.ndim(llr) == 1 else slice(None)
        beliefs = np.log(job.ratios[which]) if soft else None
        return DecoderOutput(job.bits[which], job.converged[which], job.iterations[which], beliefs)

    def _run(
        self,
        llr: np.ndarray,
        priors: np.ndarray,
        hard: int,
        soft: int,
        weights: np.ndarray | None = None,
        free_nats: float = 0.0,
        iterations: int | None = None,
    ) -> Job:
        """Decode checked arrays, and keep `hard` leading columns as bits and `soft` as likelihood ratios.

        With `weights`, those of the columns that `llr` leaves out, frames are steered.
        """
        frames, iterations = len(llr), iterations or check_count("iterations", self.iterations, 1, MAX_ITERATIONS)
        job = Job.allocate(
            llr,
            priors,
            hard_columns=hard,
            soft_columns=soft,
            max_iterations=iterations if weights is None else iterations * PATIENCE,
            early_stop=self.early_stop,
            weights=weights,
            free_nats=free_nats,
        )
        if self._byte_layout is None or soft or not self.early_stop or llr.shape[1] < BYTE_LANES:
            self._run_exact(job)
            return job
        if not hasattr(self._workspaces, "bytes"):
            self._workspaces.bytes = ByteWorkspace.of(self._byte_layout)
        first_pass(self._byte_layout, self._workspaces.bytes, job, iterations)
        unsolved = np.flatnonzero(~job.converged)
        if len(unsolved) or not frames:  # A call without frames is there to compile.
            rest = job.part(unsolved)
            self._run_exact(rest)
            job.take_results(unsolved, rest)
        return job

    def _run_exact(self, job: Job) -> None:
        if self._layout.circulant:
            decode_one_by_one(self._layout, self._workspace("batch", self._layout, 1), job, None)
        elif 0 < len(job.llr) <= LANES // 4 and self._runs:
            layout, in_use = self._runs
            decode_one_by_one(layout, self._workspace("runs", layout, 1), job, in_use)
        else:
            decode_across_frames(self._layout, self._workspace("batch", self._layout, LANES), job, self._flooding)
        if self._is_exact_unless_saturated:
            job.doubtful[~job.converged] = True
        for frame in job.doubtful.nonzero()[0].tolist():
            self._run_unsaturated(job, frame)

    @cached_property
    def _is_exact_unless_saturated(self) -> bool:
        """On a graph without cycles BP is exact, so a frame that fails there may owe that to the limit on messages."""
        nodes = sum(self.matrix.shape)
        if self._flooding or self.iterations < _ITERATIONS_TO_SETTLE or self.matrix.nnz >= nodes:
            return False
        from scipy.sparse.csgraph import connected_components  # It takes 0.2 s to load, and is seldom needed.

        graph = block_array([[None, self.matrix], [self.matrix.T, None]])
        return bool(self.matrix.nnz == nodes - connected_components(graph)[0])

    @cached_property
    def _runs(self) -> tuple[Layout, np.ndarray] | None:
        """The layout along runs, if they fill half of the lanes."""
        if self._flooding or not self.matrix.nnz:
            return None
        layout, in_use = along_runs(self.matrix)
        return (layout, in_use) if len(in_use) * LANES <= 2 * self.matrix.shape[0] else None

    def _run_unsaturated(self, job: Job, frame: int) -> None:
        """Replace a doubtful result, unless this fails too and the result keeps every certain bit."""
        llr = np.concatenate([np.full(self.matrix.shape[1] - job.llr.shape[1], job.priors[frame]), job.llr[frame]])
        beliefs, solved, spent = decode_unsaturated(self.matrix, llr, self.iterations)
        if not solved and not np.isinf(llr).any():
            return
        job.bits[frame] = beliefs[: job.bits.shape[1]] < 0
        job.ratios[frame] = np.exp(beliefs[: job.ratios.shape[1]].clip(-BELIEF_LIMIT, BELIEF_LIMIT))
        job.converged[frame], job.iterations[frame] = solved and not np.isnan(llr).any(), spent

    def _workspace(self, name: str, layout: Layout, slots: int) -> Workspace:
        spaces = vars(self._workspaces)
        if name not in spaces:
            spaces[name] = Workspace(
                beliefs=aligned_ones(layout.size),
                undo=aligned_ones(len(layout.reads) * LANES),
                scratch=aligned_ones(int(layout.layers[:, 0].max(initial=1)) * SCRATCH_PER_EDGE),
                steering=new_steering(self.matrix, slots),
            )
        space: Workspace = spaces[name]
        return space


def _byte_layout(matrix: csr_array) -> Layout | None:
    circulants = find_circulants(matrix, single=True)
    # A bit without a check is decided by its LLR alone, whose sign rounding could lose.
    if circulants is None or circulants.size < _LEAST_BYTE_CIRCULANT or not circulants.counts().any(axis=0).all():
        return None
    return across_circulant(matrix, circulants, BYTE_LANES)
