"""Distances and short cycles in a quasi-cyclic Tanner graph, by breadth-first search."""

import numpy as np
from scipy.sparse import csr_array

from mnstream.codes.circulants import Circulants, find_circulants
from mnstream.codes.sparse import edges_of
from mnstream.support.compiled import kernel

FAR = 1 << 30


class TannerGraph:
    """Node b·size + r is place r of block b. Block columns come first, then block rows."""

    def __init__(self, circulants: Circulants) -> None:
        self.size = circulants.size
        self._columns = circulants.shape[1]
        rows, columns, shifts = circulants.entries.T
        origins = np.concatenate([columns, rows + self._columns])
        order = np.argsort(origins, kind="stable")
        self._links = (
            np.searchsorted(origins[order], np.arange(sum(circulants.shape) + 1)),
            np.concatenate([rows + self._columns, columns])[order],
            np.concatenate([-shifts % self.size, shifts])[order],
        )

    def distances(self, column: int, row: int) -> np.ndarray:
        """From the first bit of a block column to each check of a block row."""
        distance = np.full((len(self._links[0]) - 1) * self.size, FAR)
        _search(*self._links, self.size, np.array([column]), distance, True)
        return distance.reshape(-1, self.size)[self._columns + row]

    def shortest_cycle(self, columns: np.ndarray) -> int:
        """The shortest cycle that a search from these block columns closes, or FAR."""
        distance = np.full((len(self._links[0]) - 1) * self.size, FAR)
        return int(_search(*self._links, self.size, columns, distance, False))


@kernel
def _search(
    starts: np.ndarray,
    targets: np.ndarray,
    shifts: np.ndarray,
    size: int,
    roots: np.ndarray,
    distance: np.ndarray,
    whole: bool,
) -> int:
    """Unless `whole`, each search stops at the depth where it can no longer find a shorter cycle."""
    queue = np.full(len(distance), 0)
    shortest = FAR
    for root in roots:
        queue[0], distance[root * size] = root * size, 0
        head, tail = 0, 1
        while head < tail and (whole or 2 * distance[queue[head]] + 2 < shortest):
            node = queue[head]
            head += 1
            block, place = node // size, node % size
            for link in range(starts[block], starts[block + 1]):
                turned = place + shifts[link]
                neighbour = targets[link] * size + (turned - size if turned >= size else turned)
                if distance[neighbour] == FAR:
                    distance[neighbour], queue[tail] = distance[node] + 1, neighbour
                    tail += 1
                elif distance[neighbour] > distance[node]:
                    shortest = min(shortest, 2 * distance[neighbour])
        if not whole:
            for visited in range(tail):
                distance[queue[visited]] = FAR
    return shortest


def girth(matrix: csr_array) -> int | None:
    """The length of the shortest cycle, or None if there is no cycle."""
    rows, columns = edges_of(matrix)
    circulants = find_circulants(matrix) or Circulants(1, matrix.shape, np.column_stack([rows, columns, 0 * rows]))
    shortest = TannerGraph(circulants).shortest_cycle(np.arange(circulants.shape[1]))
    return None if shortest == FAR else shortest
