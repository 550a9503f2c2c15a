"""The options that choose a check rule and its arithmetic, as every command and class takes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from mnstream.decoding.llr_vectors import SCALE_BITS
from mnstream.decoding.min_sum import MinSum
from mnstream.errors import InputError, check_choice, check_count, shown
from mnstream.support.lists import parse_list

CheckRule = Literal["sum-product", "min-sum"]
MOST_OSD_ORDER = 6
_DEFAULT_STEP = 0.5
_FLOAT_LIMITS = (1e30, 1e30, 1e37)  # They only keep infinity out of the sums.


@dataclass(frozen=True)
class CheckOptions:
    """See `Decoder`."""

    check_rule: CheckRule = "sum-product"
    scale: float = 1.0
    offset: float = 0.0
    fixed_point: Sequence[int] | None = None
    step: float = _DEFAULT_STEP
    osd: int | None = None

    def __post_init__(self) -> None:
        check_choice("check rule", self.check_rule, get_args(CheckRule))
        for name, is_fit, cure in (
            ("scale", lambda value: 0 < value <= 1, "above 0 and up to 1"),
            ("offset", lambda value: 0 <= value < math.inf, "an LLR from 0 up"),
            ("step", lambda value: 1e-6 <= value <= 1e6, "the LLR of one step, such as 0.5"),
        ):
            value = getattr(self, name)
            if not (isinstance(value, int | float | np.number) and is_fit(value)):
                raise InputError(f"{name} is {shown(value)}; give a number, {cure}")
            object.__setattr__(self, name, float(value))
        if self.fixed_point is not None:
            object.__setattr__(self, "fixed_point", _checked_bits(self.fixed_point))
        if self.osd is not None:
            object.__setattr__(self, "osd", check_count("the order of OSD", self.osd, 0, MOST_OSD_ORDER))
        if not self.is_min_sum and (stray := self.given().keys() - {"osd"}):
            raise InputError(f"{min(stray)} belongs to min-sum; set the check rule to min-sum, or leave it out")
        if self.fixed_point is None and self.step != _DEFAULT_STEP:
            raise InputError("step belongs to fixed point; give its bits too, such as 6,6,8")
        if self.fixed_point and not math.isclose(self.offset / self.step, round(self.offset / self.step), abs_tol=1e-6):
            raise InputError(f"the offset {self.offset:g} is no whole number of steps of {self.step:g}; change one")

    @property
    def is_min_sum(self) -> bool:
        """Whether checks send a minimum."""
        return self.check_rule == "min-sum"

    def given(self) -> dict[str, Any]:
        """Those that are not the defaults, as JSON has them."""
        values = {
            each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) != each.default
        }
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    @property
    def item_type(self) -> type:
        """What min-sum computes in."""
        return np.float32 if self.fixed_point is None else np.int8 if self.fixed_point[2] <= 8 else np.int16

    def min_sum(self) -> MinSum:
        """As the kernels take them."""
        if self.fixed_point is None:
            return MinSum(*np.array([1, self.scale, self.offset, *_FLOAT_LIMITS], np.float32), False)  # type: ignore[call-arg]
        limits = [2 ** (bits - 1) - 1 for bits in self.fixed_point]
        scale = round(self.scale * 2**SCALE_BITS) / 2**SCALE_BITS
        offset = min(round(self.offset / self.step), limits[1])
        return MinSum(*np.array([self.step, scale, offset, *limits], np.float32), True)  # type: ignore[call-arg]


def _checked_bits(given: Any) -> tuple[int, ...]:
    bits = parse_list(given) if isinstance(given, str) else np.ravel(given).tolist()
    if len(bits) != 3 or not all(each in range(2, 17) for each in bits) or bits[2] < max(bits):
        raise InputError(
            f"fixed_point is {shown(given)}; give the bits of the channel values, the messages and the sums, such as"
            " 6,6,8: each from 2 to 16, and the sums no narrower than the others"
        )
    return tuple(map(int, bits))
