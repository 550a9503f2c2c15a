"""From a nominal rate to the matcher's weight, and back."""

import math
import numbers
from functools import lru_cache

from mnstream.codes.catalog import load_code
from mnstream.codes.code import Code
from mnstream.errors import InputError, shown

_BY_HIGHEST_RATE = ("mn-1200", "b23-1200")  # To suggest where a code does not reach a rate.


def binary_entropy(p: float) -> float:
    """Hb(p) in bits."""
    if not 0 <= p <= 1:
        raise InputError(f"probability {p} is outside 0 to 1")
    return -sum(q * math.log2(q) for q in (p, 1 - p) if q > 0) + 0.0


@lru_cache(maxsize=4096)
def inverse_binary_entropy(bits: float) -> float:
    """The p ≤ 1/2 with Hb(p) = bits."""
    if not 0 <= bits <= 1:
        raise InputError(f"entropy {bits} is outside 0 to 1 bit")
    if bits in (0, 1):
        return bits / 2
    low, high = 0.0, 0.5
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if binary_entropy(middle) < bits else (low, middle)
    return high


def ones_fraction(rate: float, inner_rate: float, carrier: str) -> float:
    """ω with Hb(ω)·inner_rate = rate."""
    if isinstance(rate, bool) or not isinstance(rate, numbers.Real) or not rate > 0:
        raise InputError(f"rate is {shown(rate)}; give a number above 0, in message bits per transmitted bit")
    if rate > inner_rate * (1 + 1e-9):
        raise InputError(f"rate {rate:g} is above {_truncated(inner_rate)}, the highest that {carrier} carries")
    return inverse_binary_entropy(min(rate / inner_rate, 1.0))


def _truncated(rate: float) -> str:
    return f"{math.floor(rate * 1000 + 1e-9) / 1000:g}"


def weight_for_rate(code: Code, rate: float) -> int:
    """round(ω·h) with Hb(ω)·h/n = rate."""
    try:
        weight = round(ones_fraction(rate, code.h / code.n, code.name) * code.h)
    except InputError as error:
        for other in map(load_code, _BY_HIGHEST_RATE):
            if isinstance(rate, float) and 0 < rate <= other.h / other.n:
                raise InputError(f"{error}; {other.name} reaches {_truncated(other.h / other.n)}") from None
        raise
    if weight < 1:
        raise InputError(f"rate {rate:g} is below {nominal_rate(code, 1):.3g}, the lowest that {code.name} carries")
    return min(weight, code.h // 2)


def nominal_rate(code: Code, weight: int) -> float:
    """The paper's rate at this weight: Hb(weight/h)·h/n."""
    return binary_entropy(weight / code.h) * code.h / code.n
