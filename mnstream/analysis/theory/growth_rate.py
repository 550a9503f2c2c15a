"""How a protograph ensemble's weight enumerator grows with the length: G(α, β) = lim ln A(αn, βn) / n.

α counts punctured ones and β sent ones, both over the n sent bits. G is the largest Bethe entropy over
the columns' shares of ones. Its stationary points are fixed points of sum-product on the base matrix, with
a field on the punctured columns and one on the sent ones that hold α and β. The entropy is not concave, so
this is run from many starts. Each gives a lower bound on G.

A matcher's words all have the fraction ω of ones, so two of them differ in at most the fraction 2ω.
Counting only such inputs gives the growth rate of the MacKay-Neal code at one rate.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.catalog import load_base
from mnstream.codes.code import Code
from mnstream.codes.protograph import Protograph
from mnstream.codes.roles import PUNCTURED, SENT
from mnstream.coding.rates import ones_fraction
from mnstream.errors import InputError
from mnstream.support.compiled import inline, kernel
from mnstream.support.files import PathLike

MAX_COLUMNS, MAX_EDGES = 24, 128
# A relative distance below this counts as 0.
LEAST_DISTANCE = 1e-5
STARTS = 24
# Columns of degree 1 and 2 make the iteration swing, so its steps shrink from 1/2 as it goes on.
_ITERATIONS, _HALVED_STEP_AT, _TOLERANCE = 3000, 60, 1e-5
_LOG_LIMIT = 80.0  # Of a message or a field.
# A cycle of degree-2 columns has G = 0 exactly, and a light codeword with a chance that never vanishes.
_ZERO_SLOPE = 1e-4
FREE = -1.0  # For α: whatever gives the most words.


def enumerable(base: Protograph) -> tuple[np.ndarray, int]:
    """The matrix with its punctured columns first and without known ones, and how many are punctured."""
    roles = base.column_roles
    matrix = np.hstack([base.matrix[:, roles == PUNCTURED], base.matrix[:, roles == SENT]])
    if roles.max() > SENT:
        raise InputError("the enumerator has no place for columns that are sent more than once")
    if matrix.shape[1] > MAX_COLUMNS or matrix.sum() > MAX_EDGES:
        raise InputError(
            f"a base matrix of {matrix.shape[1]} columns and {matrix.sum()} edges is too large to enumerate; the"
            f" limits are {MAX_COLUMNS} and {MAX_EDGES}, and `mnstream floor` finds a lifted code's light words"
        )
    return np.ascontiguousarray(matrix), int((roles == PUNCTURED).sum())


def _ones(base: Protograph, rate: float | None) -> float:
    if rate is not None and base.is_plain:
        raise InputError(f"an ordinary code has the one rate {base.inner_rate:.3g}; leave the rate out")
    return 0.5 if rate is None else ones_fraction(rate, base.inner_rate, "this base matrix")


def growth_rate(
    base: Protograph | Code | PathLike,
    output_share: ArrayLike,
    input_share: ArrayLike | None = None,
    *,
    rate: float | None = None,
) -> np.ndarray:
    """G in nats at β = `output_share` and α = `input_share`, which broadcast. It is −∞ where there is no word.

    Without α, words of any input count or, with a `rate`, those light enough to be the difference of two of
    the matcher's words.

    >>> round(float(growth_rate(Protograph.plain([[3, 3]]), 0.5)) / math.log(2), 6)
    0.5
    """
    base = load_base(base)
    (matrix, punctured), ones = enumerable(base), _ones(base, rate)
    if input_share is not None and rate is not None:
        raise InputError("give an input share or a rate, not both")
    try:
        betas, alphas = np.broadcast_arrays(np.array(output_share, float), np.array(input_share, float))
    except (TypeError, ValueError):
        raise InputError("the shares are numbers, or arrays of one shape") from None
    most_alpha = punctured / base.transmitted
    if not ((betas > 0) & (betas < 1)).all() or not (
        input_share is None or ((alphas > 0) & (alphas < most_alpha)).all()
    ):
        raise InputError(f"give an output share between 0 and 1, and an input share between 0 and {most_alpha:g}")
    pairs = zip(np.nan_to_num(alphas, nan=FREE).ravel().tolist(), betas.ravel().tolist(), strict=True)
    return np.reshape([largest_entropy(matrix, punctured, ones, *pair, STARTS) for pair in pairs], betas.shape)


def relative_distance(base: Protograph | Code | PathLike, rate: float | None = None) -> float:
    """The typical minimum distance over n: the least β with G ≥ 0. It is 0 if there are light codewords.

    Without a `rate` it is that of the whole linear code, which is the lowest.

    >>> round(relative_distance(Protograph.plain([[3, 3]])), 4)
    0.0227
    """
    base = load_base(base)
    (matrix, punctured), ones = enumerable(base), _ones(base, rate)
    if not has_distance(matrix, punctured, ones, LEAST_DISTANCE, STARTS):
        return 0.0
    low = LEAST_DISTANCE
    for high in np.geomspace(LEAST_DISTANCE, 0.5, 40)[1:].tolist():
        if has_words(matrix, punctured, ones, high, STARTS):
            break
        low = high
    while high - low > 1e-5 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if has_words(matrix, punctured, ones, middle, STARTS) else (middle, high)
    return float(high)


@kernel
def has_distance(matrix: np.ndarray, punctured: int, ones: float, distance: float, starts: int) -> bool:
    """A quick screen: no light words, whether sent or not, and none at a few weights up to this relative distance."""
    if has_words(matrix, 0 * punctured, ones, LEAST_DISTANCE, starts):
        return False
    while distance > LEAST_DISTANCE:
        if has_words(matrix, punctured, ones, distance, starts):
            return False
        distance /= 10
    return not has_words(matrix, punctured, ones, LEAST_DISTANCE, starts)


@kernel
def has_words(matrix: np.ndarray, punctured: int, ones: float, beta: float, starts: int) -> bool:
    """Whether a typical long code has words with this share of sent ones."""
    tolerance = _ZERO_SLOPE * min(beta, 100 * LEAST_DISTANCE)
    return bool(largest_entropy(matrix, punctured, ones, FREE, beta, starts) >= -tolerance)


@kernel
def largest_entropy(matrix: np.ndarray, punctured: int, ones: float, alpha: float, beta: float, starts: int) -> float:
    """G(α, β), or with α = FREE its maximum over the differences of words with this fraction of `ones`."""
    rows, columns = np.empty(matrix.sum(), np.int64), np.empty(matrix.sum(), np.int64)
    edge = 0
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            for _ in range(matrix[row, column]):
                rows[edge], columns[edge], edge = row, column, edge + 1
    best, state = -np.inf, 1
    to_check = np.empty(len(rows))
    for start in range(starts):
        # The first start is even. In the others, each column begins up to 10⁴ times above or below that.
        levels = np.zeros(matrix.shape[1])
        for column in range(len(levels) if start else 0):
            state = state * 48271 % 2147483647
            levels[column] = (state / 2147483647 - 0.5) * (6 if start % 2 else 18)
        for edge in range(len(rows)):
            is_full = columns[edge] < punctured and start % 4 == 3
            to_check[edge] = levels[columns[edge]] + (0 if is_full else math.log(beta / (1 - beta)) / 2)
        best = max(best, _fixed_point(rows, columns, len(levels), punctured, ones, alpha, beta, to_check))
    return best


@inline
def _entropy(share: float) -> float:
    return -share * math.log(share) - (1 - share) * math.log1p(-share) if 0 < share < 1 else 0.0


@inline
def _ones_at(odds: np.ndarray, first: int, stop: int, field: float) -> float:
    """The sum of these columns' shares of ones, with their odds multiplied by the field."""
    total = 0.0
    for column in range(first, stop):
        total += field * odds[column] / (1 + field * odds[column])
    return total


@inline
def _field(odds: np.ndarray, first: int, stop: int, share: float) -> float:
    """The one that gives these columns a mean `share` of ones."""
    low, high = math.exp(-2 * _LOG_LIMIT), math.exp(2 * _LOG_LIMIT)
    for _ in range(32):
        field = math.sqrt(low * high)
        low, high = (field, high) if _ones_at(odds, first, stop, field) < share * (stop - first) else (low, field)
    return low


@inline
def _update_checks(rows: np.ndarray, to_check: np.ndarray, to_bit: np.ndarray) -> float:
    """Messages are logarithms of the odds of a 1. Returns the logarithm of the checks' partition functions."""
    odds, log_total, before = np.exp(to_check), 0.0, 0.0
    for edge in range(len(rows)):
        before = before if edge and rows[edge] == rows[edge - 1] else 0.0
        to_bit[edge], log_total = before, log_total + math.log1p(before * odds[edge])
        before = (before + odds[edge]) / (1 + before * odds[edge])
    after = 0.0
    for edge in range(len(rows) - 1, -1, -1):
        after = after if edge + 1 < len(rows) and rows[edge] == rows[edge + 1] else 0.0
        others = (to_bit[edge] + after) / (1 + to_bit[edge] * after)
        to_bit[edge] = min(max(math.log(others), -_LOG_LIMIT), _LOG_LIMIT)
        after = (after + odds[edge]) / (1 + after * odds[edge])
    return log_total


@inline
def _fixed_point(
    rows: np.ndarray,
    columns: np.ndarray,
    count: int,
    punctured: int,
    ones: float,
    alpha: float,
    beta: float,
    to_check: np.ndarray,
) -> float:
    """The entropy for each sent bit, or −∞ if the bits and the checks never agree on the shares of ones."""
    sent = count - punctured
    to_bit, at_bit, odds, shares = np.empty(len(rows)), np.empty(count), np.empty(count), np.empty(count)
    input_share = 2 * ones if alpha == FREE else alpha * sent / punctured
    for iteration in range(_ITERATIONS):
        entropy = _update_checks(rows, to_check, to_bit)
        at_bit[:] = 0
        for edge in range(len(rows)):
            at_bit[columns[edge]] += to_bit[edge]
        for column in range(count):
            odds[column] = math.exp(min(max(at_bit[column], -3 * _LOG_LIMIT), 3 * _LOG_LIMIT))
        is_held = alpha != FREE or _ones_at(odds, 0, punctured, 1.0) > input_share * punctured
        fields = _field(odds, 0, punctured, input_share) if is_held else 1.0, _field(odds, punctured, count, beta)
        for column in range(count):
            biased = odds[column] * fields[int(column >= punctured)]
            shares[column], at_bit[column] = biased / (1 + biased), math.log(biased)
        mismatch = abs(shares[punctured:].mean() - beta)
        if is_held:
            mismatch = max(mismatch, abs(shares[:punctured].mean() - input_share))
        for edge in range(len(rows)):
            at_check = 1 / (1 + math.exp(-to_check[edge] - to_bit[edge]))
            mismatch = max(mismatch, abs(at_check - shares[columns[edge]]))
        if mismatch < _TOLERANCE * beta:
            for column in range(count):
                entropy += _entropy(shares[column])
            for edge in range(len(rows)):
                entropy -= _entropy(shares[columns[edge]]) + shares[columns[edge]] * to_check[edge]
            return entropy / sent
        step = max(0.5 / (1 + iteration / _HALVED_STEP_AT), 0.03)
        for edge in range(len(rows)):
            wanted = min(max(at_bit[columns[edge]] - to_bit[edge], -_LOG_LIMIT), _LOG_LIMIT)
            to_check[edge] += step * (wanted - to_check[edge])
    return -np.inf
