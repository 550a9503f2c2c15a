"""Frequencies and durations as people write them."""

import math
import re

from mnstream.errors import InputError

_FACTORS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def parse_hertz(text: object) -> float:
    """A number with k, M or G, and perhaps its unit.

    >>> parse_hertz("437.5M"), parse_hertz("-3 kHz"), parse_hertz("2.4e6")
    (437500000.0, -3000.0, 2400000.0)
    """
    word = str(text).strip().lower().replace("\u2212", "-").replace("_", "")
    found = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([kmg]?)(?:hz|bd|baud|s/s|sps)?", word)
    if not found or not math.isfinite(value := float(found[1]) * _FACTORS[found[2]]):
        raise InputError(f'"{str(text)[:40]}" is no frequency; write it with a point, as in 9600, 250k or 437.5M')
    return round(value, 6)


def hertz_text(value: float, unit: str = "Hz", sign: str = "") -> str:
    """With the prefix that suits it.

    >>> hertz_text(-12345.0), hertz_text(9600, "Bd")
    ('-12.345 kHz', '9.6 kBd')
    """
    prefix = next((each for each in "GMk" if abs(value) >= _FACTORS[each.lower()]), "")
    return f"{round(value, 1) / _FACTORS[prefix.lower()]:{sign}.7g} {prefix}{unit}"


def duration_text(seconds: float) -> str:
    """Roughly.

    >>> duration_text(42.4), duration_text(200)
    ('42 s', '3 min 20 s')
    """
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.{0 if seconds >= 10 else 1}f} s"
