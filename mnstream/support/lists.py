"""Lists of numbers as people type them."""

import math
import re

from mnstream.errors import InputError

MAX_ITEMS = 2000
MAX_COLUMNS_LISTED = 1 << 21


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


def parse_columns(text: str) -> list[int]:
    """Columns and ranges of them, typed from 1 and returned from 0.

    >>> parse_columns("1-3,7")
    [0, 1, 2, 6]
    """
    columns: list[int] = []
    for item in re.split(r"[,;\s]+", re.sub(r"\s*(:|-|\u2013|\.\.)\s*", ":", text.strip("[] ,"))):
        if not re.fullmatch(r"[0-9]{1,9}(:[0-9]{1,9}){0,2}", item):
            raise InputError(f'"{item[:40]}" names no columns; write numbers and ranges, such as 1-48,97')
        numbers = list(map(int, item.split(":")))
        first, step, last = numbers[0], numbers[1] if len(numbers) == 3 else 1, numbers[-1]
        if not (1 <= first <= last and step):
            raise InputError(f'"{item.replace(":", "-")}" names no columns; they count upwards from 1')
        if len(columns) + (last - first) // step >= MAX_COLUMNS_LISTED:
            raise InputError(f"the list has more than {MAX_COLUMNS_LISTED:,} columns, which no matrix has")
        columns += range(first - 1, last, step)
    return columns
