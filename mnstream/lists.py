"""Lists of numbers as people type them."""

import math
import re

from mnstream.errors import InputError

MAX_ITEMS = 2000


def parse_list(text: str) -> list[float]:
    """Numbers and start:step:stop ranges, with commas between them.

    >>> parse_list("-4:0.5:-3,0.1")
    [-4.0, -3.5, -3.0, 0.1]
    """
    values: list[float] = []
    for item in re.split(r"[,;\s]+", re.sub(r"\s*:\s*", ":", text.replace("\u2212", "-").strip("[] ,"))):
        numbers = [_number(piece) for piece in item.split(":")]
        if len(numbers) == 1:
            values += numbers
        elif len(numbers) == 3:
            values += _stepped(item, *numbers)
        else:
            raise InputError(f'"{item}" is no range; write start:step:stop, such as -4:0.5:-2')
        if len(values) > MAX_ITEMS:
            raise InputError(f"the list has more than {MAX_ITEMS} values; shorten it")
    return values


def _number(text: str) -> float:
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f'"{text[:40]}" is not a number; write a list as 0.1,0.3 or start:step:stop')
    return value


def _stepped(item: str, start: float, step: float, stop: float) -> list[float]:
    steps = (stop - start) / step if step else -1.0
    if steps < 0:
        raise InputError(f'"{item}" never gets from {start:g} to {stop:g}; the order is start:step:stop')
    return [round(start + at * step, 10) + 0.0 for at in range(int(min(steps, MAX_ITEMS) + 1e-9) + 1)]
