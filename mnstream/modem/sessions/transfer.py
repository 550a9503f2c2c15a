"""Files and pipes over a session.

A stream starts with a heading: 0 for a pipe's bytes, or 1 with a file's manifest and name. A receiver that has the
start of that file from an earlier session acknowledges it at once, and so the sender skips it.
"""

import contextlib
import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO

from mnstream.errors import InputError, RunError
from mnstream.modem.link.file_sending import MANIFEST_BYTES, MOST_FILE_BYTES, Manifest
from mnstream.modem.link.reception import Destination
from mnstream.modem.sessions.session import Session
from mnstream.modem.sessions.turns import Service
from mnstream.support.files import MOST_NAME_BYTES, Draft, shortened_name
from mnstream.support.partial_file import earlier_pieces, remove_partial
from mnstream.support.pipes import PipeReader, is_pipe
from mnstream.support.seekable import open_seekable

_PIPE, _FILE = 0, 1
_FILE_HEADING = struct.Struct(f">B{MANIFEST_BYTES}sB")  # The name follows.
_PIECE_BYTES = 1 << 16


class Offer:
    """What one end has to send."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._pipe: PipeReader | None = None
        self._file: IO[bytes] | None = None
        self.size: int | None = None
        if is_pipe(path):
            self._pipe = PipeReader(path)
            self.heading = bytes([_PIPE])
            return
        try:
            self._file = open_seekable(Path(path))
            self.size = self._file.seek(0, os.SEEK_END)
            if self.size > MOST_FILE_BYTES:
                self._file.close()
                raise InputError(f"{path}: larger than 1 GiB, which is the limit; split it")
            manifest = Manifest.of(self._file)
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}; check the path") from None
        name = shortened_name(os.fsencode(Path(path).name), MOST_NAME_BYTES)
        self.heading = _FILE_HEADING.pack(_FILE, manifest.packed(), len(name)) + name

    def begin(self, session: Session) -> None:
        """From the start, in a new session."""
        if self._file:
            self._file.seek(0)
        session.outgoing.write(self.heading)

    def feed(self, session: Session) -> None:
        """As much as the session has room for."""
        while session.outgoing.room > 0:
            try:
                piece = self._pipe.read(0) if self._pipe else self._file and self._file.read(_PIECE_BYTES)
            except OSError as error:
                raise RunError(f"cannot read {self._path}: {error.strerror}") from None
            if piece:
                session.outgoing.write(piece)
            elif self._pipe and not self._pipe.ended:
                return
            else:
                session.outgoing.close()

    def close(self) -> None:
        """Let go of the file."""
        for opened in (self._file, self._pipe):
            if opened:
                opened.close()


class _Arrival:
    """The other end's file or stream, from its heading on."""

    def __init__(self, destination: Destination, heading: bytes) -> None:
        self.manifest = Manifest.read(heading[1:]) if heading[0] == _FILE else None
        self.name = heading[_FILE_HEADING.size :]
        self.label = f"{self.manifest.identity:08x}" if self.manifest else "stream"
        self.draft: Draft = destination.draft(self.label)
        self.size = 0
        # In a folder the draft has the label in its name. A single output's partial file needs it added.
        self.partial_label = "" if destination.takes_many or not self.manifest else self.label

    @property
    def partial_stem(self) -> Path:
        return Path(f"{self.draft.target}-{self.partial_label}") if self.partial_label else self.draft.target

    def resume(self) -> None:
        assert self.manifest
        with self.draft.guarded():
            for offset, piece in earlier_pieces(self.partial_stem, self.manifest.size):
                if offset == self.size:
                    self.size += self.draft.file.write(piece)


class Transfer:
    """The application of `send --to` and `receive --answer`. It sends its offer, if any, in each session."""

    service = Service.FILES

    def __init__(
        self, offer: Offer | None, destination: Destination | None, inform: Callable[[str], None] = lambda _: None
    ) -> None:
        self._offer = offer
        self._destination = destination
        self._inform = inform
        self._arrival: _Arrival | None = None
        self._has_delivered = False  # In this session.
        self.deliveries: list[str] = []
        self.failures: list[str] = []
        self.last: Session | None = None  # The last one that has ended.
        self.bytes_received = 0
        self.bytes_resumed = 0
        self.bytes_expected: int | None = None

    def opened(self, session: Session) -> None:
        """Start sending."""
        self._inform(f"connected to {session.peer}")
        self._has_delivered = False
        if self._offer:
            self._offer.begin(session)
        else:
            session.outgoing.close()

    def exchange(self, session: Session) -> None:
        """A file is delivered before the turn that acknowledges its end."""
        if self._offer:
            self._offer.feed(session)
        if session.received and self._arrival is None:
            self._read_heading(session)
        if self._arrival and self._destination:
            self._store(self._arrival, self._destination, session)

    def _read_heading(self, session: Session) -> None:
        if self._destination is None:
            raise RunError(f"{session.own} only sends, and has no output for what {session.peer} offers")
        received = session.received
        size = 1 if received[0] == _PIPE else _FILE_HEADING.size + sum(received[_FILE_HEADING.size - 1 :][:1])
        if received[0] not in (_PIPE, _FILE) or self._has_delivered:
            raise RunError(f"{session.own} does not know what {session.peer} offers; upgrade the older end")
        if len(received) < size:
            if session.incoming.has_all:
                raise RunError(f"the stream from {session.peer} ends within its heading")
            return
        self._arrival = arrival = _Arrival(self._destination, bytes(received[:size]))
        del received[:size]
        self.bytes_expected = arrival.manifest.size if arrival.manifest else None
        if arrival.manifest:
            arrival.resume()
        self.bytes_resumed = arrival.size
        if arrival.size:
            self._inform(f"resuming after {arrival.size:,} bytes")
            del received[: arrival.size]
            received += session.incoming.skip_to(size + arrival.size)

    def _store(self, arrival: _Arrival, destination: Destination, session: Session) -> None:
        if session.received and arrival.manifest:
            if arrival.size + len(session.received) > arrival.manifest.size:
                raise RunError("the file is longer than was announced; did it change while it was sent?")
            with arrival.draft.guarded():
                arrival.draft.file.write(session.received)
        elif session.received:
            destination.append(arrival.draft, bytes(session.received))
        arrival.size += len(session.received)
        self.bytes_received = arrival.size
        session.received.clear()
        if not session.incoming.has_all:
            return
        self._arrival = None
        try:
            remove_partial(arrival.partial_stem)
            with arrival.draft.guarded():
                if arrival.manifest and Manifest.of(arrival.draft.file) != arrival.manifest:
                    raise RunError("the file does not match its hash, and was not written; send it again")
            self.deliveries.append(destination.deliver(arrival.draft, arrival.name))
        finally:
            arrival.draft.discard()
        self._has_delivered = True
        self._inform(self.deliveries[-1])

    def closed(self, session: Session) -> None:
        """Keep what has come of an unfinished file, for the next session."""
        self.last = session
        kept = self.keep_partial()
        if session.failure:
            self.failures.append(session.failure + kept)

    def keep_partial(self) -> str:
        """Returns what to add to a message."""
        arrival = self._arrival
        self._arrival = None
        if arrival is None or self._destination is None:
            return ""
        size = arrival.manifest.size if arrival.manifest else arrival.size
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(arrival.draft.discard)
            lost = [(arrival.size, size)] if arrival.size < size else []
            kept = (
                self._destination.keep_partial(arrival.draft, lost, size, arrival.partial_label) if arrival.size else ""
            )
        return f", after {arrival.size:,} bytes{kept}"

    def bytes_acknowledged(self, session: Session | None) -> int:
        """Of our offer."""
        if session is None or self._offer is None:
            return 0
        return max(session.outgoing.acknowledged - len(self._offer.heading), 0)
