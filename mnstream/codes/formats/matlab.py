"""MATLAB's .mat files up to version 7, through SciPy.

SciPy's compiled reader can crash on a damaged file, so it runs in a process of its own.
"""

import io
import struct
import subprocess
import sys
import zlib

import numpy as np
import scipy  # It loads a subpackage on first use, which keeps the start short.
from scipy.sparse import csc_array, csr_array

from mnstream.codes.formats.npz import format_npz, parse_npz
from mnstream.codes.sparse import MAX_UNPACKED_BYTES, as_parity_check, check_size
from mnstream.errors import InputError

_HEADER_BYTES, _COMPRESSED = 128, 15
_NUMERIC = ("double", "single", "sparse", "logical", "int", "uint")
_READ_WITHIN_S = 60
_REFUSED = 2


def parse_mat(content: bytes) -> csr_array:
    """The variable H, or else the only matrix."""
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("version 7.3 files are HDF5, which is not read; in MATLAB, save it with -v7")
    _check_unpacked_size(content)
    try:
        reader = subprocess.run(
            [sys.executable, "-P", "-m", __name__], input=content, capture_output=True, timeout=_READ_WITHIN_S
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"SciPy did not read it within {_READ_WITHIN_S} s; save the matrix alone, with -v7") from None
    if reader.returncode == _REFUSED:
        raise InputError(reader.stdout.decode(errors="replace"))
    if reader.returncode:
        raise InputError("not a valid .mat file; in MATLAB, save it again with -v7")
    return parse_npz(reader.stdout)


def _check_unpacked_size(content: bytes) -> None:
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    start, unpacked = _HEADER_BYTES, 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        packed, start = content[start + 8 : start + 8 + size] if kind == _COMPRESSED else b"", start + 8 + size
        stream = zlib.decompressobj()
        while packed and not stream.eof:
            try:
                unpacked += len(stream.decompress(packed, 1 << 24))
            except zlib.error:
                raise InputError("its compressed data is damaged; in MATLAB, save it again with -v7") from None
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB, the limit; save sparse(H)")
            packed = stream.unconsumed_tail
        if not size:
            break


def _read(content: bytes) -> csr_array:
    shapes = {
        name: shape
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(content))
        if len(shape) == 2 and shape != (1, 1) and kind.startswith(_NUMERIC)
    }
    names = [name for name in shapes if name == "H"] or [name for name in shapes if min(shapes[name]) > 1] or [*shapes]
    if len(names) != 1:
        raise InputError(f"it holds the matrices: {', '.join(names)[:200] or 'none'}; name the parity-check matrix H")
    check_size(*shapes[names[0]])
    return as_parity_check(scipy.io.loadmat(io.BytesIO(content), variable_names=names)[names[0]])


def format_mat(matrix: csr_array) -> bytes:
    """A sparse matrix named H."""
    file = io.BytesIO()
    scipy.io.savemat(file, {"H": csc_array(matrix.astype(np.float64))}, do_compression=True)
    return file.getvalue()


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(format_npz(_read(sys.stdin.buffer.read())))
    except InputError as refusal:
        sys.stdout.buffer.write(str(refusal).encode())
        sys.exit(_REFUSED)
