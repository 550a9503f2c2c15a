"""How far the new code and 5G NR are from the best code of their length. Run it after the second tutorial."""

import numpy as np

from mnstream import analysis

for name in ("mine-fer.json", "nr-fer.json"):
    results = analysis.load_results(name)
    points = [point for point in results.points if point.counts.frame_errors]
    decades = [-np.log10(point.counts.fer) for point in points]
    needed_db = np.interp(2, decades, [point.esn0_db for point in points])
    best_db = analysis.meta_converse_db(1200, points[0].k, 1e-2)
    print(f"{results.code}: FER 1e-2 at {needed_db:.2f} dB, {needed_db - best_db:.2f} dB from the meta-converse")
