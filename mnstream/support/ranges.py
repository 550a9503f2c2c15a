"""A set of byte ranges."""

from bisect import bisect_left, bisect_right


class Ranges:
    """Half-open ranges, kept merged.

    >>> have = Ranges()
    >>> have.add(0, 4); have.add(8, 9); have.add(4, 6)
    >>> have.missing(10)
    [(6, 8), (9, 10)]
    """

    def __init__(self) -> None:
        self._edges: list[int] = []  # start, stop, start, stop, ...
        self.size = 0

    def add(self, start: int, stop: int) -> None:
        """Include the numbers from `start` up to `stop`."""
        if start >= stop:
            return
        self.size += sum(end - begin for begin, end in self.missing(stop, start))
        low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
        self._edges[low:high] = [start] * (low % 2 == 0) + [stop] * (high % 2 == 0)

    def first_missing(self, start: int = 0) -> int:
        """The first number from `start` on that is not included."""
        at = bisect_right(self._edges, start)
        return self._edges[at] if at % 2 else start

    def missing(self, stop: int, start: int = 0) -> list[tuple[int, int]]:
        """The gaps between `start` and `stop`."""
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        edges = [start] * (low % 2 == 0) + self._edges[low:high] + [stop] * (high % 2 == 0)
        return list(zip(edges[::2], edges[1::2], strict=True)) if start < stop else []
