"""Reading a file or a pipe more than once."""

import os
import stat
import tempfile
from pathlib import Path
from typing import IO

from mnstream.errors import InputError
from mnstream.support.files import MIB
from mnstream.support.pipes import open_for_reading

_MOST_COPIED_BYTES = 1 << 32  # Above what any link sends, so that the caller finds the copy too large.


def open_seekable(path: Path) -> IO[bytes]:
    """A pipe is first copied to a temporary file: the size and the identity go out before the data."""
    file = open_for_reading(path)
    mode = os.fstat(file.fileno()).st_mode
    if stat.S_ISREG(mode):
        return file
    with file:
        if stat.S_ISCHR(mode) and not os.path.samestat(os.fstat(file.fileno()), os.stat(os.devnull)):
            raise InputError(f"{path}: a device has no end; give a file or a pipe")
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        while copy.tell() < _MOST_COPIED_BYTES and (piece := file.read(MIB)):
            copy.write(piece)
    return copy
