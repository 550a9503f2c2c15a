"""Putting a file together from packets, or saying exactly what is missing."""

from collections import deque
from itertools import pairwise
from pathlib import Path

import numpy as np

from mnstream.support.files import Draft
from mnstream.support.partial_file import describe_loss, keep_partial, publish_whole
from mnstream.support.ranges import Ranges
from mnstream.symbol_link.packets import (
    SHORTEST_MESSAGE_BITS,
    Notice,
    identity_of,
    open_packets,
    read_data,
    read_notice,
)

_HELD_PACKETS = 1 << 14  # A notice follows every 256.


class FileReceiver:
    """The file takes its name only when it is whole and matches its identity."""

    def __init__(self, path: Path, stop_at_end: bool = False) -> None:
        """With `stop_at_end`, frames after the first closing notice are ignored."""
        self._draft, self._stop_at_end = Draft(path), stop_at_end
        self._path = self._draft.target
        self.notice: Notice | None = None
        self.received = Ranges()
        self.is_published = False
        self.ended = False  # A closing notice has come.
        self.good_packets = self._frames = 0
        self._others: dict[int, str] = {}  # What became of other files, by identity.
        # Packets that came before any notice, and so cannot be checked yet.
        self._held: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HELD_PACKETS)

    @property
    def complete(self) -> bool:
        """Whether every byte has come."""
        return self.notice is not None and self.received.size == self.notice.size

    @property
    def bad_packets(self) -> int:
        """Frames that have been of no use so far."""
        return self._frames - self.good_packets

    def accept(self, bits: np.ndarray, lengths: np.ndarray, ok: np.ndarray) -> np.ndarray:
        """Take decoded frames, in order, so that nothing depends on how they are batched.

        Returns for each the byte range that it delivered, or 0 and 0, and how many bytes were then whole from
        the start of the file.
        """
        reports = np.zeros((len(bits), 3), np.int64)
        usable = np.where(ok & (lengths >= SHORTEST_MESSAGE_BITS) & (lengths <= bits.shape[1]), lengths, 0)
        for first, stop in pairwise([*np.flatnonzero(np.diff(usable, prepend=-1)), len(bits)]):
            if not usable[first]:
                self._frames += 0 if self.ended and self._stop_at_end else stop - first
                reports[first:stop, 2] = self.received.first_missing()
                continue
            bodies, identities = open_packets(bits[first:stop], int(usable[first]))
            notices = np.flatnonzero(identities == 0)
            for start, end in pairwise(sorted({0, *notices, *(notices + 1), len(bodies)})):
                self._accept_run(bodies[start:end], identities[start:end], reports[first + start : first + end])
        return reports

    def _accept_run(self, bodies: np.ndarray, identities: np.ndarray, reports: np.ndarray) -> None:
        """One notice, or data packets of one length."""
        if self.ended and self._stop_at_end:
            reports[:, 2] = self.received.first_missing()
            return
        self._frames += len(bodies)
        if identities[0] == 0:
            self._heed(read_notice(bodies[0]))
            reports[:, 2] = self.received.first_missing()
        elif self.notice is None:
            self._held.extend(zip(bodies[:, None].copy(), identities[:, None], strict=True))
        else:
            self._store(bodies, identities, reports)

    def _heed(self, notice: Notice) -> None:
        is_another = self.notice is not None and notice[:2] != self.notice[:2]
        if notice.last and (is_another or (self.notice is None and notice.size and not self._holds_any_of(notice))):
            return  # The tail of a transfer that was over before we listened.
        self.good_packets += 1
        if is_another and self.complete:
            if not self._stop_at_end:
                self._others[notice.identity] = f"another file of {notice.size:,} bytes followed, and was not kept"
            self.ended = True
            return
        if is_another:
            self._set_aside()
        self.notice, self.ended = notice, self.ended or notice.last
        while self._held:
            self._store(*self._held.popleft(), np.zeros((1, 3), np.int64))

    def _set_aside(self) -> None:
        """Keep the unfinished file under another name, and make room for the one that the sender has begun."""
        assert self.notice is not None
        lost, size, identity = self.lost(), self.notice.size, self.notice.identity
        kept = keep_partial(self._draft, lost, size, f"{identity:08x}")
        self._others[identity] = f"another file {describe_loss(lost, size)}; {kept}"
        self._draft.discard()
        self._draft, self.received, self.ended = Draft(self._path), Ranges(), False

    def _holds_any_of(self, notice: Notice) -> bool:
        return any(identity[0] == notice.identity for _, identity in self._held)

    def _store(self, bodies: np.ndarray, identities: np.ndarray, reports: np.ndarray) -> None:
        assert self.notice is not None
        starts, payloads = read_data(bodies, self.notice.is_whitened)
        good = (identities == self.notice.identity) & (starts < self.notice.size)
        ranges = np.column_stack([starts, np.minimum(starts + payloads.shape[1], self.notice.size)]) * good[:, None]
        reports[:, :2], reports[:, 2] = ranges, self.received.first_missing()
        frames = np.flatnonzero(good)
        self.good_packets += len(frames)
        breaks = np.flatnonzero(ranges[frames[1:], 0] != ranges[frames[:-1], 1]) + 1
        for run in filter(len, np.split(frames, breaks)):
            start, stop = int(ranges[run[0], 0]), int(ranges[run[-1], 1])
            with self._draft.guarded():
                self._draft.file.seek(start)
                self._draft.file.write(payloads[run].tobytes()[: stop - start])
            whole = self.received.first_missing()
            if start <= whole < stop:  # Each packet from there on moves the first missing byte.
                for frame in run[ranges[run, 1] > whole]:
                    reports[frame, 2] = self.received.first_missing(int(ranges[frame, 1]))
            self.received.add(start, stop)
        np.maximum.accumulate(reports[:, 2], out=reports[:, 2])

    def lost(self) -> list[tuple[int, int]]:
        """The (start, stop) byte ranges that have not arrived."""
        return self.received.missing(self.notice.size) if self.notice else []

    def conclude(self) -> str | None:
        """Publish the file, or keep what came as NAME.partial. Returns what went wrong, if anything."""
        others = [
            fate for identity, fate in self._others.items() if not (self.notice and identity == self.notice.identity)
        ]
        return "; ".join(filter(None, [self._conclude_own(), *others[:10]])) or None

    def _conclude_own(self) -> str | None:
        if self.notice is None:
            return (
                f"no file arrived, so all its bytes are lost and {self._path} was not written;"
                " check that both ends use the same code and item, and that Es/N0 is high enough for the rate"
            )
        if self.complete:
            with self._draft.guarded():
                if identity_of(self._draft.file) != self.notice.identity:
                    return "the file does not match its checksum, and was not written; did it change while it was sent?"
            publish_whole(self._draft)
            self.is_published = True
            return None
        lost, size = self.lost(), self.notice.size
        return f"{describe_loss(lost, size)}; {keep_partial(self._draft, lost, size)}"

    def close(self) -> None:
        """Remove the unfinished file, if there is one."""
        self._draft.discard()
