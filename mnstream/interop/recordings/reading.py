"""Opening samples to play them: raw, a sound file or SigMF, from a file or a pipe."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mnstream.errors import InputError, located
from mnstream.interop.recordings import sound_files, wav
from mnstream.interop.recordings.sample_types import PIECE_SAMPLES, Encoding, Recording, SampleType, whole_samples
from mnstream.interop.recordings.sigmf_reader import ARCHIVE_ENDINGS, open_archive, open_sigmf, sigmf_pair
from mnstream.support.files import user_path
from mnstream.support.pipes import TICK_S, PipeReader

log = logging.getLogger("mnstream")
SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_GQRX_NAME = re.compile(r".*?(?:_(\d{1,12}))?_fc\.raw", re.IGNORECASE)  # The number is the sample rate.
_DRAIN_S = 0.3


def files_of(path: Path) -> list[Path]:
    """Every file that a recording of this name may consist of."""
    if path.suffix.lower() in SIGMF_SUFFIXES:
        return list(sigmf_pair(path))
    return [path, *(parent for parent in path.parents if _is_archive(parent))]


def _is_archive(path: Path) -> bool:
    return path.name.lower().endswith(ARCHIVE_ENDINGS) and not path.is_dir()


def type_by_name(path: Path) -> SampleType | None:
    """The type of raw samples that a file's name tells, if it tells one."""
    return SampleType.named("cf32" if _GQRX_NAME.fullmatch(path.name) else path.suffix[1:])


def raw_type(path: Path, item: str | None) -> SampleType | None:
    """`item`, or else the type that the name tells.

    The exception is complex64, which is also what a complex socket carries, and so yields to a complex type's name.
    """
    named = type_by_name(path)
    if item == "complex64" and named and named.is_complex and named != SampleType.of(item):
        log.warning("%s is taken for %s, as its name says; set item=cf32 for floats", path, path.suffix[1:])
        return named
    return SampleType.of(item) if item else named


def open_recording(path: Path, item: str | None = None) -> Recording:
    """Check a file, ready to play. A raw file's type is `item`, or is told by its name."""
    path = user_path(path)
    recording = _open_described(path)
    if recording is None:
        with located(path):
            return _open_raw(path, item)
    if item not in (None, "complex64", "float32") and SampleType.of(item) != recording.kind:
        log.warning("%s says what its samples are, so item=%s is not used", path, item)
    return recording


def _open_described(path: Path) -> Recording | None:
    """The recording, if it is in a format that says what its samples are."""
    for archive in filter(_is_archive, path.parents):
        return open_archive(archive, str(path.relative_to(archive)).removesuffix(".sigmf-meta"))
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    try:
        with path.open("rb") as file:
            start = file.read(200)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}; check the path") from None
    if _is_archive(path):
        return open_archive(path, None)
    if path.suffix.lower() in SIGMF_SUFFIXES:
        return open_sigmf(path)
    with located(path):
        if b"\x02\x00\x07rx_rate" in start and b"\x02\x00\x04strt" in start:
            raise InputError(
                "this comes from GNU Radio's File Meta Sink, whose headers lie among the samples; record it with a"
                " File Sink or detached headers, or convert it with a File Meta Source"
            )
        is_named_so = path.suffix.lower() in (*sound_files.FORMATS, *sound_files.UNKNOWN_FORMATS)
        is_sound = is_named_so or wav.is_wav(start) or (sound_files.has_signature(start) and not type_by_name(path))
        return sound_files.open_sound_file(path) if is_sound else None


def _open_raw(path: Path, item: str | None) -> Recording:
    kind = raw_type(path, item)
    if kind is None:
        raise InputError("its name does not tell the sample type; set item to one of cf32, cu8, cs8, cs16, float32")
    gqrx = _GQRX_NAME.fullmatch(path.name)
    sample_rate = float(gqrx[1]) if gqrx and gqrx[1] else None
    return Recording(lambda: path.open("rb"), kind, [(0, whole_samples(path, path.stat().st_size, kind))], sample_rate)


class PipedSamples:
    """Samples from a pipe, as they come: WAV, or else raw ones of the type `item`, by default cf32.

    `kind` and `sample_rate` are known once the first samples have come. `pause` raises if the run is stopped.
    """

    def __init__(self, path: Path, item: str | None, pause: Callable[[float], None]) -> None:
        self.kind: Encoding = raw_type(path, item) or SampleType.of("cf32")
        self.sample_rate: float | None = None
        self._pipe, self._pause, self._held = PipeReader(str(path)), pause, b""
        self.is_live = not self._pipe.is_file

    def _peek(self, count: int) -> bytes:
        while len(self._held) < count and not self._pipe.ended:
            self._pause(0)
            self._held += self._pipe.read(TICK_S) or b""
        return self._held[:count]

    def _take(self, count: int) -> bytes:
        taken, self._held = self._peek(count), self._held[count:]
        return taken

    def __iter__(self) -> Iterator[np.ndarray | None]:
        """Yields None while nothing comes. The lengths in a WAV header mean nothing in a pipe."""
        if wav.is_wav(self._peek(12)):
            with located(self._pipe.name):
                self.kind, self.sample_rate = sound_files.wav_format(wav.read_header(self._take))
        if not self.kind.size or self._peek(4) in (b"fLaC", b"OggS"):
            raise InputError(f"{self._pipe.name} is compressed; name the file instead, or pipe it as plain WAV")
        while len(self._held) >= self.kind.size or not self._pipe.ended:
            self._held += self._pipe.read(TICK_S, PIECE_SAMPLES * self.kind.size) or b""
            whole = self._take(len(self._held) - len(self._held) % self.kind.size)
            yield self.kind.decode(whole) if whole else None
        whole_samples(self._pipe.name, len(self._held), self.kind)

    def close(self) -> None:
        """Read on for a moment, so that a sender can write the silence after its last frame."""
        deadline = time.monotonic() + _DRAIN_S
        while self.is_live and not self._pipe.ended and time.monotonic() < deadline:
            self._pipe.read(TICK_S, 1 << 20)
        self._pipe.close()
