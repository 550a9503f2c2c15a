"""The built-in blocks, one a file. They register as entry points, just as a user's own can."""

from typing import Any

from mnstream.runtime.registry import registered


def _built_in() -> dict[str, Any]:
    return {point.attr: point for point in registered().values() if point.module.startswith(f"{__name__}.")}


def __getattr__(name: str) -> Any:
    """`from mnstream.blocks import BpDecoder` loads that block alone."""
    if name not in _built_in():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _built_in()[name].load()


def __dir__() -> list[str]:
    return list(_built_in())
