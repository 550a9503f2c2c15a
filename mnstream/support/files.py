"""Reading text as people save it, and writing files atomically."""

import errno
import itertools
import json
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import charset_normalizer
from pydantic import BaseModel, ValidationError

from mnstream.errors import InputError, RunError, first_problem

PathLike = str | os.PathLike[str]
Model = TypeVar("Model", bound=BaseModel)
MIB = 1 << 20
MOST_NAME_BYTES = 200  # Of a file that is sent. That leaves room for a number and a further suffix.
_BYTES_THAT_TELL_A_KIND = 1 << 16

_FORMAT_SUFFIXES = re.findall(
    r"\S+",
    ".alist .csv .gz .h5 .json .m .mat .mtx .npy .npz .ods .pdf .pkl .png .py .qc .svg .tex .toml .tsv .xls .xlsx"
    " .xml .yaml .yml .zip",
)

_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def user_path(path: PathLike) -> Path:
    """With the home folder for a leading ~ or ~user. Any other name that starts with ~ is an ordinary one."""
    return Path(path if os.path.lexists(path) and str(path) != "~" else os.path.expanduser(path))


def shortened_name(name: bytes, most: int) -> bytes:
    """A file's name in at most so many bytes. The stem is cut, between two characters, and the suffix stays.

    >>> shortened_name(b"a-long-report.tar.gz", 13)
    b'a-long.tar.gz'
    """
    if len(name) <= most:
        return name
    suffix = found[0] if (found := re.search(rb"(\.tar)?\.\w{1,6}$", name)) else b""
    return name[: most - len(suffix)].decode("utf-8", "ignore").encode() + suffix


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A whole file of at most `limit` bytes."""
    try:
        with open(user_path(path), "rb") as file:
            raw = file.read(limit + 1) if os.fstat(file.fileno()).st_size <= limit else None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}; check the path") from None
    if raw is None or len(raw) > limit:
        raise InputError(f"{path}: larger than {limit // MIB} MiB, the limit for this kind of file")
    return raw


def read_text(path: PathLike, limit: int, legacy: bool = True) -> str:
    """A text file in any Unicode encoding, with "\\n" line ends.

    `legacy` also admits 8-bit code pages. That is safe where only digits carry meaning.
    """
    return decode_text(path, read_bytes(path, limit), legacy)


def decode_text(path: PathLike, raw: bytes, legacy: bool = True) -> str:
    """The text of a file's bytes, as `read_text` gives it."""
    text = raw.decode("utf-8", "replace")
    if "\ufffd" in text or "\0" in text:  # A guess would take short UTF-8, such as "1 − 2", for something else.
        found = charset_normalizer.from_bytes(raw, cp_isolation=_UNICODE + ["cp1252"] * legacy).best()
        if found is None:
            raise InputError(f"{path}: this is a binary file, or text in an old encoding; save it as UTF-8 text")
        text = str(found)
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file; save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def read_json(path: PathLike, limit: int) -> Any:
    """Any JSON file of at most `limit` bytes."""
    return parse_json(path, read_text(path, limit, legacy=False))


def parse_json(path: PathLike, text: str) -> Any:
    """The document in a file's text. A key that is given twice is refused."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {str(error)[:100]}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f'"{key}" is given twice; keep one')
        fields[key] = value
    return fields


def read_versioned(path: PathLike, model: type[Model]) -> Model:
    """One of our own JSON files. `model` has `format` and `version` fields with the newest values."""
    document = read_json(path, 64 * MIB)
    kind, version = model.model_fields["format"].default, model.model_fields["version"].default
    if not isinstance(document, dict) or document.get("format") != kind:
        raise InputError(f'{path}: not a file of the kind needed here, which has "format": "{kind}"')
    if not isinstance(document.get("version"), int | float):
        raise InputError(f'{path}: "version" must be a number, without quotes; the file is damaged')
    if document.get("version") not in range(1, version + 1):
        raise InputError(
            f"{path}: format version {document.get('version')!r}, but this mnstream reads up to version {version};"
            " upgrade mnstream"
        )
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: {first_problem(error)}; the file is damaged") from None


def write_versioned(path: PathLike, document: BaseModel, force: bool = False) -> None:
    """Write JSON with one line for each field, and for each row of a table, so that diffs read well.

    Without `force`, it replaces only a file of the same format.
    """
    check_same_format(path, vars(document)["format"], force)

    def spell(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], list | dict):
            return "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        return json.dumps(value)

    fields = document.model_dump(mode="json", exclude_none=True)
    write_text(path, "{\n" + ",\n".join(f'  "{key}": {spell(value)}' for key, value in fields.items()) + "\n}\n")


def check_writable(path: PathLike) -> Path:
    """Refuse a bad destination before the work that would fill it. Returns it with links resolved."""
    try:
        target = Path(os.path.realpath(user_path(path)))
        if target.is_symlink():
            raise InputError(f"{path}: its symbolic links form a loop; remove the link, or choose another name")
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: not a regular file; name a file to write")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist; create it first")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another name") from None
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write in {target.parent}; choose another folder")
    return target


def check_replaceable(path: PathLike, what: str, is_such: Callable[[bytes], bool], force: bool = False) -> None:
    """Refuse to put `what` in the place of a file of another kind. `is_such` judges a file by its first bytes."""
    target = check_writable(path)
    if force or not target.exists():
        return
    try:
        with target.open("rb") as file:
            start = file.read(_BYTES_THAT_TELL_A_KIND)
    except OSError as error:
        raise InputError(f"{path}: cannot see what it holds: {error.strerror}; choose another name") from None
    if start and not is_such(start):
        raise InputError(f"{path} exists and is not {what}, so it is kept; choose another name, or remove it first")


def check_same_format(path: PathLike, format_name: str, force: bool = False) -> None:
    """Refuse to put one of our JSON formats in the place of any other file."""
    field = re.compile(rb'"format"\s*:\s*"%s"' % format_name.encode())
    # Dropping the zero bytes lets UTF-16 and UTF-32 match too.
    check_replaceable(path, f"a {format_name} file", lambda start: bool(field.search(start.replace(b"\0", b""))), force)


def is_number_table(start: bytes) -> bool:
    """Whether a file's first bytes are mostly rows of numbers, comments aside."""
    rows = re.sub(rb"#.*|\s", b"", start.replace(b"\0", b""))
    return len(re.findall(rb"[0-9,;|]", rows)) > 0.8 * len(rows)


def check_suffix(path: PathLike | None, what: str, suffixes: tuple[str, ...]) -> None:
    """Refuse a name whose ending promises another format than `what` is written in. Unknown endings pass."""
    suffix = Path(path or "").suffix.lower()
    if suffix in _FORMAT_SUFFIXES and suffix not in suffixes:
        raise InputError(f"{path}: {what} is not written as {suffix}; end the name in {', '.join(suffixes)}")


def same_file(one: PathLike, other: PathLike) -> bool:
    """Whether two paths lead to one regular file, or would once it exists, through any links."""
    first, second = (os.path.realpath(os.path.expanduser(path)) for path in (one, other))
    try:
        return os.path.samefile(first, second) and os.path.isfile(first)
    except OSError:
        return first == second


def check_distinct(inputs: Iterable[PathLike | None], outputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that would overwrite an input or another output. None stands for a file not given."""
    taken = [(path, "an input") for path in inputs if path and os.path.exists(os.path.expanduser(path))]
    for output in filter(None, outputs):
        for path, use in taken:
            if same_file(path, output):
                raise InputError(f"{output} would overwrite {path}, which is {use}; name another file")
        taken.append((output, "another output"))


def write_failure(path: PathLike, error: OSError) -> RunError:
    """The error to raise for a failed write, with its cure."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "free some space or write elsewhere" if full else "write elsewhere"
    return RunError(f"{path}: cannot write it: {error.strerror}; {cure}")


class Draft:
    """A file that is written under a hidden name, and takes its own only when it is whole.

    With a `lasting_name` it is written under that instead, and opens with what an earlier run has left there.
    """

    def __init__(self, path: PathLike, lasting_name: str = "") -> None:
        self.target = check_writable(path)
        self._path = self.target.with_name(lasting_name or f".{self.target.name[:50]}.{secrets.token_hex(4)}.tmp")
        self._is_kept = False
        with self.guarded():
            self.file: IO[bytes] = open(self._path, "r+b" if lasting_name and self._path.is_file() else "x+b")  # noqa: SIM115

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn a failed write into a message that names the file."""
        try:
            yield
        except OSError as error:
            raise write_failure(self.target, error) from None

    def publish(self, target: Path | None = None) -> None:
        """Flush to disk, and rename to the target in one step."""
        target = target or self.target
        with self.guarded():
            self.file.flush()
            os.fsync(self.file.fileno())
            self.file.close()
            if target.exists():
                self._path.chmod(target.stat().st_mode)
            self._path.replace(target)

    def publish_beside_others(self, name: str = "") -> Path:
        """As `publish`, under another `name` if there is one. A name that is taken gets a number. Returns the path."""
        wanted = self.target.with_name(name or self.target.name)
        for number in itertools.count(1):
            target = wanted.with_name(f"{wanted.stem}-{number}{wanted.suffix}") if number > 1 else wanted
            if not os.path.lexists(target):
                break
        self.publish(target)
        return target

    def drop_unwritten(self) -> int:
        """Forget what a full disk has refused, so that the rest can be published. Returns the size that is left."""
        descriptor = os.dup(self.file.fileno())
        with suppress(OSError):
            self.file.close()
        self.file = open(descriptor, "r+b")  # noqa: SIM115
        return self.file.seek(0, os.SEEK_END)

    def keep(self) -> Path:
        """Leave it on disk, under the name that is returned."""
        self._is_kept = True
        return self._path

    def discard(self) -> None:
        """Remove the draft, unless it has been published or is kept."""
        with suppress(OSError):  # Closing flushes, which fails again on a full disk.
            self.file.close()
        if not self._is_kept:
            self._path.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A file to write, which appears under its name only if the `with` block ends well."""
    draft = Draft(path)
    try:
        with draft.guarded():
            yield draft.file
        draft.publish()
    finally:
        draft.discard()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())
