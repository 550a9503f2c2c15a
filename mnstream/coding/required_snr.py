"""The Es/N0 that a code needs for some FER, from its measured curves."""

from collections.abc import Sequence

import numpy as np

from mnstream.codes.code import Code
from mnstream.codes.curves import CurvePoint
from mnstream.shaping.weights import message_length


def required_esn0_db(curve: Sequence[CurvePoint], fer: float) -> float | None:
    """Where one weight's curve last falls through `fer`, by interpolating its logarithm; None if it does not."""
    points = sorted(curve, key=lambda point: point.esn0_db)
    levels = np.log([max(point.frame_errors, 1) / point.frames for point in points])
    above = np.flatnonzero(levels > np.log(fer))
    if not len(above) or above[-1] + 1 == len(points):
        return None
    pair = [above[-1] + 1, above[-1]]
    return float(np.interp(np.log(fer), levels[pair], [points[at].esn0_db for at in pair]))


def required_by_k(code: Code, fer: float, modulation: int | None = None) -> dict[int, float]:
    """The Es/N0 for `fer` at each message length whose curve crosses it, in rising order.

    The curves are those of BPSK, or of shaped QAM with `modulation` bits per symbol.
    """
    curves: dict[int, list[CurvePoint]] = {}
    for point in code.curves:
        if point.modulation == modulation and (point.k or 2 * (point.weight or 0) <= code.h):
            curves.setdefault(point.k or message_length(code.h, point.weight), []).append(point)
    needs = {k: required_esn0_db(curves[k], fer) for k in sorted(curves)}
    return {k: need for k, need in needs.items() if need is not None}
