"""SigMF recordings and archives (https://sigmf.org), in flat memory.

The sigmf package writes our metadata. It does not read for us, because it skips only the first capture's
header bytes, takes one of an archive's recordings unasked, and unpacks compressed archives into memory.
"""

import hashlib
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel, Field, ValidationError

from mnstream.errors import InputError, first_problem, located
from mnstream.interop.recordings.sample_types import Recording, SampleType, whole_samples
from mnstream.support.files import MIB, decode_text, parse_json, read_json

ARCHIVE_ENDINGS = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_SAMPLE_RATE = 1e12
_MAX_METADATA_BYTES, _MAX_ARCHIVED_BYTES, _MAX_MEMBERS = 64 * MIB, 1 << 36, 10_000
_DAMAGE = (OSError, EOFError, KeyError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class _Global(BaseModel):
    datatype: str = Field(alias="core:datatype")
    sample_rate: float | None = Field(None, alias="core:sample_rate", gt=0, le=MAX_SAMPLE_RATE)
    channels: int = Field(1, alias="core:num_channels")
    offset: int = Field(0, alias="core:offset", ge=0)
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    sha512: str | None = Field(None, alias="core:sha512")
    dataset: str | None = Field(None, alias="core:dataset")
    metadata_only: bool = Field(False, alias="core:metadata_only")


class _Capture(BaseModel):
    sample_start: int = Field(0, alias="core:sample_start", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)


class _Metadata(BaseModel):
    facts: _Global = Field(alias="global")
    captures: list[_Capture] = []


def _checked(document: Any) -> _Metadata:
    try:
        metadata = _Metadata.model_validate(document)
    except ValidationError as error:
        raise InputError(f"not valid SigMF metadata: {first_problem(error)}") from None
    if metadata.facts.channels != 1:
        raise InputError(f"it has {metadata.facts.channels} channels; save the one with the signal on its own")
    if metadata.facts.metadata_only:
        raise InputError("it is marked as metadata only, and has no samples; get the whole recording")
    return metadata


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    """The names of a recording's metadata and of its samples, from either."""
    if path.suffix.isupper():
        return path.with_suffix(".SIGMF-META"), path.with_suffix(".SIGMF-DATA")
    return path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")


def open_sigmf(path: Path) -> Recording:
    """A recording, by the name of either of its files."""
    meta, data = sigmf_pair(path)
    document = read_json(meta, _MAX_METADATA_BYTES)
    with located(path):
        metadata = _checked(document)
        data = meta.with_name(Path(metadata.facts.dataset).name or data.name) if metadata.facts.dataset else data
        if not data.is_file():
            raise InputError(f"its samples are missing; put {data.name} beside it")
        try:
            return _recording(metadata, lambda: data.open("rb"), data.stat().st_size)
        except OSError as error:
            raise InputError(f"cannot read {data.name}: {error.strerror}") from None


def open_archive(path: Path, chosen: str | None) -> Recording:
    """The only recording in an archive, or the one whose name ends in `chosen`."""
    with located(path):
        try:
            sizes = _members(path)
            names = [name.removesuffix(".sigmf-meta") for name in sizes if name.endswith(".sigmf-meta")]
            names = [name for name in names if not Path(name).name.startswith("._")]  # macOS adds these.
            fitting = [name for name in names if chosen is None or f"/{name}".endswith(f"/{chosen}")]
            if len(fitting) != 1:
                cure = f"; choose one, as in {path}/{names[0].removeprefix('./')}" if names else ""
                raise InputError(f"this SigMF archive holds the recordings: {', '.join(names)[:300] or 'none'}{cure}")
            meta = f"{fitting[0]}.sigmf-meta"
            if sizes[meta] > _MAX_METADATA_BYTES:
                raise InputError(f"its metadata is larger than {_MAX_METADATA_BYTES // MIB} MiB, which is the limit")
            with _member(path, meta) as file:
                metadata = _checked(parse_json(meta, decode_text(meta, file.read(), legacy=False)))
            data = f"{fitting[0]}.sigmf-data"
            if metadata.facts.dataset:
                data = "/".join([*meta.split("/")[:-1], metadata.facts.dataset])
            if data not in sizes:
                raise InputError(f"the SigMF archive lacks {data}; pack it again")
            return _recording(metadata, partial(_member, path, data), sizes[data])
        except _DAMAGE as error:
            raise InputError(f"not a valid SigMF archive: {str(error).splitlines()[0][:100]}") from None


def _members(path: Path) -> dict[str, int]:
    sizes: dict[str, int] = {}

    def add(name: str, size: int) -> None:
        sizes[name] = size
        if len(sizes) > _MAX_MEMBERS or size > _MAX_ARCHIVED_BYTES:
            raise InputError(f"an archive is limited to {_MAX_MEMBERS:,} files of up to 64 GiB; unpack it first")

    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for info in zipped.infolist():
                add(info.filename, info.file_size)
        return sizes
    with tarfile.open(path) as archive:
        for member in archive:
            add(member.name if member.isfile() else f"{member.name}/", member.size)
    return sizes


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as zipped, zipped.open(name) as file:
                yield file
        else:
            with tarfile.open(path) as archive:
                extracted = archive.extractfile(next(member for member in archive if member.name == name))
                assert extracted is not None
                yield extracted
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged in its archive: {error}") from None


def _recording(metadata: _Metadata, opener: Callable[[], AbstractContextManager[IO[bytes]]], size: int) -> Recording:
    facts, kind = metadata.facts, SampleType.of(metadata.facts.datatype)
    captures = sorted(metadata.captures, key=lambda capture: capture.sample_start)
    offset = facts.offset if captures and captures[0].sample_start >= facts.offset else 0
    spans: list[tuple[int, int]] = []
    position = sample = 0
    for capture in (capture for capture in captures if capture.header_bytes):
        count = (capture.sample_start - offset - sample) * kind.size
        spans.append((position, count))
        position, sample = position + count + capture.header_bytes, capture.sample_start - offset
    rest = size - facts.trailing_bytes - position
    if rest < 0:
        raise InputError(f"its {size:,} bytes end before its last capture; it is cut short")
    if facts.sha512:
        with opener() as file:
            if hashlib.file_digest(file, "sha512").hexdigest() != facts.sha512.lower():  # type: ignore[call-overload]
                raise InputError("its samples do not match core:sha512; they were changed or damaged")
    return Recording(
        opener, kind, [*spans, (position, whole_samples("the SigMF recording", rest, kind))], facts.sample_rate
    )
