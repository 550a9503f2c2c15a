"""Putting a file together from packets, or saying exactly what is missing."""

from collections import deque
from pathlib import Path

import numpy as np

from mnstream.errors import RunError
from mnstream.files import Draft, write_text
from mnstream.link.packets import (
    SHORTEST_MESSAGE_BITS,
    Notice,
    identity_of,
    open_packets,
    read_data,
    read_notice,
)
from mnstream.link.ranges import Ranges

_HELD_BYTES = 1 << 24
_RANGES_SHOWN = 12


class FileReceiver:
    """The file takes its name only when it is whole and matches its identity."""

    def __init__(self, path: Path) -> None:
        self._draft = Draft(path)
        self._path = self._draft.target
        self.notice: Notice | None = None
        self.received = Ranges()
        self.ended = False  # A closing notice has come.
        self.good_packets = self.bad_packets = 0
        # Packets that came before any notice, and so cannot be checked yet.
        self._held: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._held_bytes = 0

    @property
    def complete(self) -> bool:
        return self.notice is not None and self.received.size == self.notice.size

    def accept(self, bits: np.ndarray, lengths: np.ndarray, ok: np.ndarray) -> np.ndarray:
        """Take decoded frames. Returns the byte range that each delivered as (start, stop), or (0, 0)."""
        delivered = np.zeros((len(bits), 2), np.int64)
        usable = ok & (lengths >= SHORTEST_MESSAGE_BITS) & (lengths <= bits.shape[1])
        good_before = self.good_packets
        for k in np.unique(lengths[usable]):
            frames = np.flatnonzero(usable & (lengths == k))
            bodies, identities = open_packets(bits[frames], int(k))
            for body in bodies[identities == 0]:
                self._heed(read_notice(body))
            if self.notice is None:
                self._hold(bodies, identities)
            else:
                delivered[frames] = self._store(bodies, identities)
        self.bad_packets = max(0, self.bad_packets + len(bits) - (self.good_packets - good_before))
        return delivered

    def _hold(self, bodies: np.ndarray, identities: np.ndarray) -> None:
        self._held.append((bodies, identities))
        self._held_bytes += bodies.nbytes + 1000
        while self._held_bytes > _HELD_BYTES:
            self._held_bytes -= self._held.popleft()[0].nbytes + 1000

    def _heed(self, notice: Notice) -> None:
        self.good_packets += 1
        if self.notice is None and notice.last and notice.size and not self._held:
            return  # The tail of a transfer that was over before we listened.
        if self.notice is not None and notice[:2] != self.notice[:2]:
            if self.complete:
                self.ended = True
                return
            raise RunError("the sender began another file before this one was whole")
        self.notice, self.ended = notice, self.ended or notice.last
        while self._held:
            self._store(*self._held.popleft())

    def _store(self, bodies: np.ndarray, identities: np.ndarray) -> np.ndarray:
        assert self.notice is not None
        starts, payloads = read_data(bodies)
        good = (identities == self.notice.identity) & (starts < self.notice.size)
        ranges = np.column_stack([starts, np.minimum(starts + payloads.shape[1], self.notice.size)]) * good[:, None]
        frames = np.flatnonzero(good)
        self.good_packets += len(frames)
        breaks = np.flatnonzero(ranges[frames[1:], 0] != ranges[frames[:-1], 1]) + 1
        for run in np.split(frames, breaks) if len(frames) else ():
            start, stop = int(ranges[run[0], 0]), int(ranges[run[-1], 1])
            with self._draft.guarded():
                self._draft.file.seek(start)
                self._draft.file.write(payloads[run].tobytes()[: stop - start])
            self.received.add(start, stop)
        return ranges

    def lost(self) -> list[tuple[int, int]]:
        return self.received.missing(self.notice.size) if self.notice else []

    def conclude(self) -> str | None:
        """Publish the file, or keep what came as NAME.partial. Returns what went wrong, if anything."""
        if self.notice is None:
            return (
                f"no file arrived, so all its bytes are lost and {self._path} was not written;"
                " check that both ends use the same code, and that Es/N0 is high enough for the rate"
            )
        if self.complete:
            with self._draft.guarded():
                if identity_of(self._draft.file) != self.notice.identity:
                    return "the file does not match its checksum, and was not written; did it change while it was sent?"
            self._draft.publish()
            return None
        spans = [f"{start}-{stop - 1}" for start, stop in self.lost()]
        message = f"lost {self.notice.size - self.received.size:,} of {self.notice.size:,} bytes, in byte ranges "
        message += ", ".join(spans[:_RANGES_SHOWN]) + f" and {len(spans) - _RANGES_SHOWN:,} more" * (
            len(spans) > _RANGES_SHOWN
        )
        partial, listing = Path(f"{self._path}.partial"), Path(f"{self._path}.lost")
        try:
            with self._draft.guarded():
                self._draft.file.truncate(self.notice.size)
            self._draft.publish(partial)
            write_text(listing, "".join(f"{span}\n" for span in spans))
        except RunError as error:
            return f"{message}; {error}"
        return f"{message}; the rest is in {partial}, with zeros in the gaps that {listing.name} lists"

    def close(self) -> None:
        self._draft.discard()
