"""The standards' tables of numbers. Each file names its source, and the public copies that it agrees with."""

import json
from functools import cache
from pathlib import Path


@cache
def tables_of(family: str) -> dict[str, list[list[int]]]:
    """A family's tables, by name."""
    path = Path(__file__).with_name("data") / f"{family}.json"
    return dict(json.loads(path.read_text("utf-8"))["tables"])
