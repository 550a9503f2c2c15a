"""Rate-adaptive protograph MacKay-Neal codes: a codec, streaming blocks and analysis."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# In a checkout, mnstream.blocks and mnstream.flowgraphs live beside this package, not inside it.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"

if TYPE_CHECKING:
    from mnstream.codes.catalog import load_base, load_code
    from mnstream.codes.code import Code
    from mnstream.codes.code_file import save_code
    from mnstream.codes.lifting import lift
    from mnstream.codes.matrix_files import read_matrix, write_matrix
    from mnstream.codes.protograph import Protograph
    from mnstream.coding.channel import awgn
    from mnstream.coding.codec import Codec
    from mnstream.coding.decoder import Decoder
    from mnstream.coding.matcher import Matcher
    from mnstream.coding.modem import demodulate, modulate
    from mnstream.errors import InputError, RunError
    from mnstream.runtime.block import Batch, Block, Port
    from mnstream.runtime.graph import Flowgraph
    from mnstream.runtime.graph_file import load_flowgraph

# Loaded on first use, so that `mnstream --help` does not wait for Numba.
_HOMES = {
    "Batch": "runtime.block",
    "Block": "runtime.block",
    "Code": "codes.code",
    "Codec": "coding.codec",
    "Decoder": "coding.decoder",
    "Flowgraph": "runtime.graph",
    "InputError": "errors",
    "Matcher": "coding.matcher",
    "Port": "runtime.block",
    "Protograph": "codes.protograph",
    "RunError": "errors",
    "awgn": "coding.channel",
    "demodulate": "coding.modem",
    "lift": "codes.lifting",
    "load_base": "codes.catalog",
    "load_code": "codes.catalog",
    "load_flowgraph": "runtime.graph_file",
    "modulate": "coding.modem",
    "read_matrix": "codes.matrix_files",
    "save_code": "codes.code_file",
    "write_matrix": "codes.matrix_files",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("analysis", "blocks"):
        return importlib.import_module(f"mnstream.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'mnstream' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mnstream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "analysis", "blocks"]
