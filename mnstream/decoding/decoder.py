"""Decoding any sparse parity-check matrix."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array, eye_array, hstack

from mnstream.codes.catalog import parity_check_of
from mnstream.codes.gf2 import Solver
from mnstream.decoding import llr_schedules
from mnstream.decoding.byte_layout import byte_layout
from mnstream.decoding.byte_rule import STEPS_PER_LLR, ByteSumProduct
from mnstream.decoding.check_rule import BELIEF_LIMIT, SCRATCH_PER_EDGE
from mnstream.decoding.job import Job
from mnstream.decoding.layout import Layout, along_runs, choose_layout
from mnstream.decoding.llr_iteration import LlrWorkspace
from mnstream.decoding.llr_vectors import BYTE_LANES
from mnstream.decoding.options import MAX_ITERATIONS, CheckRule, DecoderOptions, Precision, Schedule
from mnstream.decoding.osd import OrderedStatistics
from mnstream.decoding.own_decoder import DecoderMaker, OwnDecoder
from mnstream.decoding.schedules import Workspace, decode_across_frames, decode_one_by_one
from mnstream.decoding.steering import PATIENCE, new_steering
from mnstream.decoding.unsaturated import decode_unsaturated
from mnstream.errors import InputError, check_count
from mnstream.support.arrays import as_bits, as_floats
from mnstream.support.simd import LANES, aligned_ones

_EARLY_ITERATIONS = 2  # Beliefs order the bits best before a failing decoder has made itself sure.
_ITERATIONS_TO_SETTLE = 20
_LONGEST_HISTORY = 300
_FIRST_PASS = ByteSumProduct()


@dataclass(frozen=True)
class DecoderOutput:
    """What `Decoder.decode` returns, with one entry or row for each frame."""

    bits: np.ndarray
    converged: np.ndarray  # Every check holds, no bit in one is undecided, and the input had no NaN.
    iterations: np.ndarray
    llr: np.ndarray | None = None  # A posteriori, if asked for. Sum-product's saturates near ±44.
    extrinsic: np.ndarray | None = None  # The same, less the input as the decoder took it.


class Decoder:
    """A belief-propagation decoder for any sparse parity-check matrix. Threads may share it.

    By default a check sends each of its bits 2·atanh(∏ tanh(L/2)), over the LLRs L from its other bits. With
    `check_rule="min-sum"` it sends max(`scale`·min |L| − `offset`, 0), with the product of their signs. `fixed_point`
    then gives the bits of the channel values, the messages and the sums, which count in LLRs of `step`.

    With `precision="mixed"`, a first pass of sum-product in int8 solves most frames, and the rest are decoded again in
    float32. That pass needs circulants, which may be summed, interleaved as in DVB-S2, or lack a few edges. It also
    needs the layered schedule, `early_stop` and hard output; without them the option changes nothing.

    `osd` is the order of an ordered-statistics decoder for the frames that fail. `own` replaces all this by a user's
    decoder: a function, or its "file.py:name", that takes H and returns a function from LLRs to bits.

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
        precision: Precision = "mixed",
        check_rule: CheckRule = "sum-product",
        scale: float = 1.0,
        offset: float = 0.0,
        fixed_point: Sequence[int] | None = None,
        step: float = 0.5,
        osd: int | None = None,
        own: DecoderMaker | None = None,
    ) -> None:
        self.options = DecoderOptions(
            own, iterations, schedule, precision, check_rule, scale, offset, fixed_point, step, osd
        )
        self.iterations = self.options.iterations
        self.matrix = parity_check_of(matrix)
        self.schedule = schedule
        self.early_stop = bool(early_stop)
        self._own = None if own is None else OwnDecoder(own, self.matrix)
        self._osd = None if osd is None else OrderedStatistics(self.matrix, osd)
        self._flooding = schedule == "flooding"
        self._min_sum = self.options.min_sum() if self.options.is_min_sum else None
        width = BYTE_LANES // np.dtype(self.options.item_type).itemsize if self._min_sum else LANES
        self._layout = choose_layout(self.matrix, self._flooding, width)
        has_first_pass = precision == "mixed" and not (self._flooding or self._min_sum or self._own)
        self._byte_layout = byte_layout(self.matrix) if has_first_pass else None
        self._workspaces = threading.local()

    @classmethod
    def _of(cls, matrix: Any, options: DecoderOptions, early_stop: bool = True) -> "Decoder":
        arguments = dict(vars(options))
        name = arguments.pop("decoder")
        return cls(matrix, early_stop=early_stop, own=name if options.is_own else None, **arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy to another process as its arguments: the layout depends on the CPU there."""
        return Decoder._of, (self.matrix, self.options, self.early_stop)

    def decode(self, llr: ArrayLike, *, soft: bool = False, syndrome: ArrayLike | None = None) -> DecoderOutput:
        """Decode (frames, columns) LLRs. With `soft`, also return each bit's a posteriori and extrinsic LLR.

        With a `syndrome` s for each frame, or one for all, it seeks the word x with H·x = s in place of a codeword.
        """
        columns = self.matrix.shape[1]
        frames = as_floats(llr, "llr", columns)
        if syndrome is not None:
            word, is_possible = self._word_with(syndrome, len(frames))
            signs = 1 - 2 * word.astype(np.float32)
            frames = frames * signs
        job = self._run(frames, np.zeros(len(frames), np.float32), columns, columns if soft else 0, as_llrs=True)
        soft_outputs = [job.ratios, job.ratios - self._as_taken(frames)] if soft else []
        if syndrome is not None:
            job.bits[:] ^= word
            job.converged[:] &= is_possible
            soft_outputs = [values * signs for values in soft_outputs]
        which = 0 if np.ndim(llr) == 1 else slice(None)
        return DecoderOutput(*(values[which] for values in (job.bits, job.converged, job.iterations, *soft_outputs)))

    def history(self, llr: ArrayLike) -> np.ndarray:
        """(iterations, frames, columns): the a posteriori LLRs after each iteration, until every frame has stopped.

        >>> Decoder([[1, 1, 0], [0, 1, 1]], schedule="flooding").history([-2.0, 0.5, 1.0]).round(1)
        array([[-1.5, -0.5,  1.5],
               [-0.5, -0.5, -0.5]], dtype=float32)
        """
        frames = as_floats(llr, "llr", self.matrix.shape[1])
        states, priors = [], np.zeros(len(frames), np.float32)
        # The kernels keep no states, so each one is a decoding of its own.
        for count in range(1, check_count("iterations, for a history,", self.iterations, 1, _LONGEST_HISTORY) + 1):
            job = self._run(frames, priors, 0, frames.shape[1], iterations=count, as_llrs=True)
            states.append(job.ratios[0] if np.ndim(llr) == 1 else job.ratios)
            if self.early_stop and job.converged.all():
                break
        return np.array(states)

    def _as_taken(self, llr: np.ndarray) -> np.ndarray:
        """The LLRs of the last columns, after the decoder's clipping and rounding."""
        if self._min_sum is None:
            limits = self._layout.llr_limits[-llr.shape[1] :]
            return np.asarray(np.nan_to_num(llr).clip(-limits, limits))
        rule = self._min_sum
        steps = np.nan_to_num(llr).clip(-rule.channel_limit * rule.step, rule.channel_limit * rule.step) / rule.step
        return np.asarray((np.rint(steps) if rule.rounds else steps) * rule.step)

    def _word_with(self, syndrome: ArrayLike, frames: int) -> tuple[np.ndarray, np.ndarray]:
        """Any word with each syndrome, and whether there is one.

        Adding it turns the search into that for a codeword.
        """
        rows = self.matrix.shape[0]
        wanted = as_bits(syndrome, "syndrome", rows)
        if len(wanted) not in (1, frames):
            raise InputError(
                f"there are {len(wanted)} syndromes for {frames} frames; give one for each, or one for all"
            )
        solver = self._syndrome_solver
        word = solver.complete(np.pad(wanted, ((0, 0), (0, len(solver.free) - rows))), first=rows)
        return word, (wanted == (self.matrix @ word.T % 2).T).all(axis=1)

    @cached_property
    def _syndrome_solver(self) -> Solver:
        rows = self.matrix.shape[0]
        return Solver(csr_array(hstack([eye_array(rows, dtype=self.matrix.dtype), self.matrix])), known=rows)

    def _run(
        self,
        llr: np.ndarray,
        priors: np.ndarray,
        hard: int,
        soft: int,
        weights: np.ndarray | None = None,
        free_nats: float = 0.0,
        iterations: int | None = None,
        as_llrs: bool = False,
        signs: np.ndarray | None = None,
    ) -> Job:
        """Decode checked arrays, and keep `hard` leading columns as bits and `soft` as likelihood ratios or LLRs.

        With `weights`, those of the columns that `llr` leaves out, frames are steered. `signs` multiply `llr`.
        """
        iterations = iterations or check_count("iterations", self.iterations, 1, MAX_ITERATIONS)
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
        has_no_pass = self._own or self._min_sum or self._byte_layout is None or soft or not self.early_stop
        is_mixed = not has_no_pass and llr.shape[1] >= BYTE_LANES
        if signs is not None:
            job = job._replace(scales=signs * STEPS_PER_LLR) if is_mixed else job._replace(llr=llr * signs)
        if self._own:
            self._run_own(self._own, job)
        elif self._min_sum:
            self._run_min_sum(job, iterations)
        elif is_mixed:
            self._run_mixed(job, iterations)
        else:
            self._run_exact(job)
        if soft and as_llrs and not self._min_sum:
            np.log(job.ratios, out=job.ratios)
        elif soft and self._min_sum and not as_llrs:
            np.exp(job.ratios.clip(-BELIEF_LIMIT, BELIEF_LIMIT), out=job.ratios)
        if self._osd and not job.converged.all():
            self._run_osd(self._osd, job)
        return job

    def _all_llrs(self, job: Job) -> np.ndarray:
        left_out = self.matrix.shape[1] - job.llr.shape[1]
        return np.hstack([np.repeat(job.priors[:, None], left_out, axis=1), job.llr])

    def _run_own(self, own: OwnDecoder, job: Job) -> None:
        if job.ratios.shape[1]:
            raise InputError("a decoder of your own gives bits, and no soft output; leave soft out")
        bits, job.converged[:] = own.decode(self._all_llrs(job))
        job.bits[:] = bits[:, : job.bits.shape[1]]
        job.iterations[:] = 0

    def _run_min_sum(self, job: Job, iterations: int) -> None:
        space = self._llr_workspace(self._layout, self.options.item_type)
        if self._layout.circulant:
            llr_schedules.decode_one_by_one(self._min_sum, self._layout, None, space, job, iterations)
        else:
            llr_schedules.decode_across_frames(self._min_sum, self._layout, space, job, iterations, self._flooding)

    def _run_mixed(self, job: Job, iterations: int) -> None:
        assert self._byte_layout
        layout, mends = self._byte_layout
        llr_schedules.decode_one_by_one(
            _FIRST_PASS, layout, mends, self._llr_workspace(layout, np.int8), job, iterations
        )
        unsolved = np.flatnonzero(~job.converged)
        if len(unsolved) or not len(job.llr):  # A call without frames is there to compile.
            rest = job.part(unsolved)
            self._run_exact(rest)
            job.take_results(unsolved, rest)

    def _run_osd(self, osd: OrderedStatistics, job: Job) -> None:
        """Each failed frame gets the better of two words: from BP's early beliefs, and from its last."""
        failed = np.flatnonzero(~job.converged)
        llr = self._all_llrs(job.part(failed))
        orders = [
            self._without_osd._run(llr, job.priors[failed], 0, llr.shape[1], iterations=count, as_llrs=True).ratios
            for count in {min(_EARLY_ITERATIONS, self.iterations), self.iterations}
        ]
        for at, frame in enumerate(failed):
            bits, _, is_informed = min((osd.decode(llr[at], each[at]) for each in orders), key=lambda found: found[1])
            job.bits[frame] = bits[: job.bits.shape[1]]
            job.converged[frame] = is_informed and not np.isnan(llr[at]).any()

    @cached_property
    def _without_osd(self) -> "Decoder":
        return Decoder._of(self.matrix, replace(self.options, osd=None, precision="float32"))

    def _llr_workspace(self, layout: Layout, dtype: type) -> LlrWorkspace:
        if not hasattr(self._workspaces, "llrs"):
            self._workspaces.llrs = LlrWorkspace.of(layout, dtype)
        space: LlrWorkspace = self._workspaces.llrs
        return space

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
