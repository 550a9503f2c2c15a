"""The compiled loops that take frames into a layout, iterate until each is solved, and take them out."""

from typing import NamedTuple

import numpy as np

from mnstream.coding.elementary import exp
from mnstream.coding.layout import Layout
from mnstream.coding.simd import ALL_LANES, LANES
from mnstream.coding.sweep import copy_vectors, move_vectors, sweep, unsolved_lanes
from mnstream.compiled import inline, kernel, pointer


class Workspace(NamedTuple):
    beliefs: np.ndarray
    undo: np.ndarray
    scratch: np.ndarray


class Job(NamedTuple):
    """Frames to decode. Columns that `llr` leaves out come first, and start from the frame's prior."""

    llr: np.ndarray
    priors: np.ndarray
    max_iterations: int
    early_stop: bool
    bits: np.ndarray  # Results, for as many leading columns as there is room.
    ratios: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


@inline
def _take_in(layout: Layout, job: Job, frame: int, beliefs: np.ndarray) -> bool:
    """Put a frame's likelihood ratios in column order. A NaN becomes an erasure; returns False if any did."""
    staged, limits, llr = pointer(beliefs), pointer(layout.llr_limits), pointer(job.llr)
    received = job.llr.shape[1]
    punctured = len(layout.llr_limits) - received
    prior = exp(job.priors[frame])
    for column in range(punctured):
        staged[column] = prior
    nans = np.int32(0)
    for at in range(received):
        value, limit = llr[frame * received + at], limits[punctured + at]
        nans = np.int32(nans | (value != value))
        value = value if value == value else np.float32(0)
        staged[punctured + at] = exp(min(max(value, -limit), limit))
    return bool(nans == 0)


@inline
def _give_out(job: Job, frame: int, beliefs: np.ndarray, first: int, step: int) -> None:
    memory, bits, ratios = pointer(beliefs), pointer(job.bits), pointer(job.ratios)
    width = job.bits.shape[1]
    for column in range(width):
        bits[frame * width + column] = memory[first + column * step] < 1
    width = job.ratios.shape[1]
    for column in range(width):
        ratios[frame * width + column] = memory[first + column * step]


@kernel
def decode_across_circulant(layout: Layout, space: Workspace, job: Job) -> None:
    """Layered decoding, one frame after another."""
    for frame in range(len(job.llr)):
        clean = _take_in(layout, job, frame, space.beliefs)
        move_vectors(space.beliefs, layout.moves_in)
        solved, iteration = False, 0
        while iteration < job.max_iterations and not (solved and job.early_stop):
            sweep(
                layout, space.beliefs, space.undo, space.scratch, 0 if iteration else ALL_LANES, np.bool_(0)
            )
            solved = unsolved_lanes(layout, space.beliefs, np.int64(0)) == 0
            iteration += 1
        move_vectors(space.beliefs, layout.moves_out)
        _give_out(job, frame, space.beliefs, 0, 1)
        job.converged[frame], job.iterations[frame] = solved and clean, iteration


@kernel
def decode_across_frames(layout: Layout, space: Workspace, job: Job, flooding: bool) -> None:
    """LANES frames at a time. A lane takes the next frame as soon as its own has ended."""
    columns, memory = len(layout.llr_limits), pointer(space.beliefs)
    current = layout.home
    upcoming, channel = current + columns * LANES, current + 2 * columns * LANES
    frame_in_lane = np.empty(LANES, np.int64)
    busy = next_frame = 0
    while busy or next_frame < len(job.llr):
        fresh = ALL_LANES & ~busy
        for lane in range(LANES):
            if fresh >> lane & 1 and next_frame < len(job.llr):
                job.converged[next_frame] = _take_in(layout, job, next_frame, space.beliefs)
                job.iterations[next_frame] = 0
                for column in range(columns):
                    memory[current + column * LANES + lane] = memory[column]
                    if flooding:
                        memory[channel + column * LANES + lane] = memory[column]
                frame_in_lane[lane] = next_frame
                busy |= 1 << lane
                next_frame += 1

        if flooding:
            copy_vectors(space.beliefs, channel, upcoming, columns)
        sweep(layout, space.beliefs, space.undo, space.scratch, fresh, flooding)
        if flooding:
            copy_vectors(space.beliefs, upcoming, current, columns)

        unsolved = unsolved_lanes(layout, space.beliefs, busy)
        for lane in range(LANES):
            if busy >> lane & 1:
                frame, solved = frame_in_lane[lane], not unsolved >> lane & 1
                job.iterations[frame] += 1
                if (solved and job.early_stop) or job.iterations[frame] == job.max_iterations:
                    _give_out(job, frame, space.beliefs, current + lane, LANES)
                    job.converged[frame] &= solved
                    busy &= ~(1 << lane)
