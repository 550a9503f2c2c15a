"""Running one block by hand, without sockets or threads, as a test does."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from mnstream.errors import InputError, RunError, check_choice
from mnstream.runtime.block import Batch, Block, Finished, Output
from mnstream.runtime.edges import misfit

__all__ = ["run_block"]


def run_block(block: Block, *inputs: Batch | ArrayLike, most_batches: int | None = None) -> list[Batch]:
    """Start a block, feed it the inputs, finish and close it. Returns all that it made; see `Batch.joined`.

    Batches are checked against the ports and get the tag `index`, as in a graph. A batch's `port` chooses
    among several inputs. A source takes no inputs, and is stopped after `most_batches`.

    >>> from mnstream.blocks import BpskMapper
    >>> run_block(BpskMapper(), np.array([[0, 1]], np.uint8))[0].data
    array([[ 1., -1.]], dtype=float32)
    """
    made: list[Batch] = []
    counts = Counter[str]()
    try:
        block.start()
        for output in _steps(block, inputs, most_batches):
            for batch in () if output is None else (output,) if isinstance(output, Batch) else output:
                made.append(_checked_output(block, batch, counts))
    except Finished:
        return made
    finally:
        block.close()
    return made


def _steps(block: Block, inputs: tuple[Batch | ArrayLike, ...], most_batches: int | None) -> Iterator[Output]:
    ports, counts = {port.name: port for port in block.inputs}, Counter[str]()
    if all(port.feedback for port in block.inputs) and not inputs:
        yield from islice((batch for batch in block.generate() if batch is not None), most_batches)
    for given in inputs:
        if ports and not block.wanted_inputs(list(ports)):
            break
        batch = given if isinstance(given, Batch) else Batch(np.asarray(given))
        name = batch.port or next(iter(ports), "")
        check_choice("input", name, ports)
        if problem := misfit(ports[name], batch):
            raise InputError(f"{problem}; convert the input")
        yield block.work(_numbered(batch, name, counts))
    yield block.finish()


def _checked_output(block: Block, batch: Batch, counts: Counter[str]) -> Batch:
    if not (isinstance(batch, Batch) and block.outputs):
        raise RunError(
            f"the block returned a {type(batch).__name__}; it may return batches, and only if it has outputs"
        )
    port = next((port for port in block.outputs if port.name == batch.port), block.outputs[0])
    if problem := misfit(port, batch):
        raise RunError(f"{problem}; convert what the block returns, or change the port")
    return _numbered(batch, port.name, counts)


def _numbered(batch: Batch, port: str, counts: Counter[str]) -> Batch:
    index = np.arange(counts[port], counts[port] + len(batch))
    counts[port] += len(batch)
    return replace(batch, tags={"index": index} | batch.tags, port=port)
