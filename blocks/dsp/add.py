from dataclasses import dataclass

import numpy as np

from ._pair import PairBlock


@dataclass
class Add(PairBlock):
    """Add two streams item by item, however each is cut into frames, until the shorter ends.

    The output has the frames of the input `a` and the tags of both. It is complex if either input is.
    """

    operation = np.add
