"""Which columns of a matrix are alike: the orbits of its Tanner graph's automorphisms.

Colour refinement tells nodes apart by their surroundings. If it gives the same colours after one column is
marked as after another is, matching the colours suggests a map between the two, which is then checked.
Only maps that pass are used, so the orbits may be too fine and are never too coarse.
"""

import time

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array
from scipy.sparse.csgraph import connected_components

_MOST_MARKS, _TRIES_PER_MARK = 6, 8


def column_orbits(matrix: csr_array, kinds: np.ndarray, circulant: int, seconds: float) -> np.ndarray:
    """A label for each column.

    Maps keep the `kinds` of the columns. Cyclic shifts within `circulant` are tried first.
    """
    columns, ends = matrix.shape[1], time.monotonic() + seconds
    graph = csr_array(block_array([[None, matrix.T], [matrix, None]]).astype(np.uint64))
    start = _hashed(np.concatenate([kinds - kinds.min() + 1, np.zeros(matrix.shape[0])]).astype(np.uint64))
    nodes = np.arange(graph.shape[0])
    shift = nodes - nodes % circulant + (nodes + 1) % circulant
    orbits = nodes[:columns]
    if len(nodes) % circulant == 0 and _is_automorphism(graph, start, shift):
        orbits = _merged(orbits, shift[:columns])
    colours, marked = _refined(graph, start), dict[int, np.ndarray]()
    _, colour_of, sizes = np.unique(colours[:columns], return_inverse=True, return_counts=True)
    is_candidate = sizes[colour_of] > np.bincount(orbits)[orbits]  # Its colour holds more than its orbit.
    tried: list[int] = []
    for column in np.flatnonzero(is_candidate).tolist():
        if time.monotonic() > ends:
            break
        if orbits[column] in orbits[tried]:
            continue
        tried.append(column)
        own = _marked(graph, colours, column)
        other = marked.setdefault(int(own.sum()), own)
        if other is not own and (found := _matching(graph, start, other, own, _MOST_MARKS)) is not None:
            orbits = _merged(orbits, found[:columns])
    return orbits


def _hashed(values: np.ndarray) -> np.ndarray:
    values = (values ^ values >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9) + np.uint64(1)
    return np.asarray((values ^ values >> np.uint64(27)) * np.uint64(0x94D049BB133111EB))


def _refined(graph: csr_array, colours: np.ndarray) -> np.ndarray:
    before, count = 0, len(np.unique(colours))
    while count > before:
        colours = _hashed(_hashed(colours) + graph @ colours)
        before, count = count, len(np.unique(colours))
    return colours


def _marked(graph: csr_array, colours: np.ndarray, node: int) -> np.ndarray:
    colours = colours.copy()
    colours[node] = ~colours[node]
    return _refined(graph, colours)


def _matching(graph: csr_array, start: np.ndarray, one: np.ndarray, other: np.ndarray, marks: int) -> np.ndarray | None:
    """An automorphism that takes each node to one of its colour, marking more nodes while colours repeat."""
    if one.sum() != other.sum():
        return None
    image = np.empty(len(one), np.int64)
    image[np.argsort(one, kind="stable")] = np.argsort(other, kind="stable")
    if _is_automorphism(graph, start, image):
        return image
    values, counts = np.unique(one, return_counts=True)
    if not marks or counts.max() == 1:
        return None
    colour = values[np.where(counts > 1, counts, len(one)).argmin()]
    further = _marked(graph, one, int(np.argmax(one == colour)))
    for node in np.flatnonzero(other == colour)[:_TRIES_PER_MARK].tolist():
        if (candidate := _marked(graph, other, node)).sum() == further.sum():
            return _matching(graph, start, further, candidate, marks - 1)
    return None


def _is_automorphism(graph: csr_array, start: np.ndarray, image: np.ndarray) -> bool:
    return bool((start[image] == start).all() and (graph[image][:, image] != graph).nnz == 0)


def _merged(orbits: np.ndarray, image: np.ndarray) -> np.ndarray:
    links = coo_array((np.ones(len(orbits)), (orbits, orbits[image])), (len(orbits), len(orbits)))
    return np.asarray(connected_components(links, directed=False)[1][orbits])
