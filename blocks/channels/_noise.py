"""Keeping the noise of several channels in one graph independent."""

from typing import Any

import numpy as np


def own_seed(block: Any) -> int:
    """The block's `seed`, or one derived from it if an earlier block of the graph would draw the same noise."""
    if not block._run.earlier_twins:
        return int(block.seed)
    return int(np.random.SeedSequence([block.seed, 0, block._run.earlier_twins]).generate_state(1, np.uint64)[0]) >> 1
