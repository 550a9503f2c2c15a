"""SciPy's sparse .npz files, and NumPy's .npz and .npy with one dense array. Nothing is unpickled."""

import io
import math
import zipfile
from typing import IO

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from mnstream.codes.sparse import MAX_UNPACKED_BYTES, as_parity_check, check_size
from mnstream.errors import InputError

NPY_MARK = b"\x93NUMPY"


def parse_npy(content: bytes) -> csr_array:
    """One dense array, as numpy.save writes it."""
    try:
        _check_array(io.BytesIO(content), "the array", len(content))
        return as_parity_check(np.load(io.BytesIO(content), allow_pickle=False))
    except InputError:
        raise
    except Exception as error:  # NumPy lets whatever a damaged file causes come through.
        raise InputError(f"not a valid .npy file ({str(error)[:100]}); write it with numpy.save") from None


def parse_npz(content: bytes) -> csr_array:
    """Sizes are checked before anything is unpacked."""
    try:
        _check_sizes(content)
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            if "format" not in arrays:
                if len(arrays.files) != 1 and "H" not in arrays:
                    raise InputError(f"it holds the arrays {', '.join(arrays.files)[:200]}; name the matrix H")
                return as_parity_check(arrays["H" if "H" in arrays else arrays.files[0]])
            check_size(*map(int, arrays["shape"]))
        return as_parity_check(scipy.sparse.load_npz(io.BytesIO(content)))
    except InputError:
        raise
    except Exception as error:  # The libraries let whatever a damaged file causes come through.
        raise InputError(f"not a valid .npz file ({str(error)[:100]}); write it with scipy.sparse.save_npz") from None


def _check_sizes(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB, which is the limit")
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_array(file, member.filename[:50], member.file_size)


def _check_array(file: IO[bytes], name: str, size: int) -> None:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are not read; write it with scipy.sparse.save_npz")
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise InputError(f"{name} claims more entries than it holds; the file is damaged")


def format_npz(matrix: csr_array) -> bytes:
    """As scipy.sparse.save_npz writes it."""
    file = io.BytesIO()
    scipy.sparse.save_npz(file, matrix)
    return file.getvalue()
