"""What a run of symbols shows by its power alone: erasures, and a gain that wanders."""

import numpy as np

_CELL = 16
_TEST_CELLS = 8
_LEAST_VARIATION = 3.5  # The variance of the power over what Gaussian symbols give, from which it is not chance.
_WINDOWS = [np.hanning(cells + 2)[1:-1] for cells in (7, 13, 25, 49)]
_ERASED = 0.02  # Of the mean power, over a window of so many symbols:
_ERASURE_WINDOW = np.ones(7, np.float32) / 7


def _erasures(symbols: np.ndarray) -> np.ndarray:
    """Which symbols lie in or beside a run of zeros, as a blanker or a dropout leaves it."""
    power = symbols.real**2 + symbols.imag**2
    is_silent = np.convolve(power, _ERASURE_WINDOW, "same") < _ERASED * power.mean()
    return np.asarray(np.convolve(is_silent, np.ones(11), "same") > 0) if is_silent.any() else is_silent


def is_uneven(symbols: np.ndarray) -> np.ndarray:
    """For each row of complex64 symbols, whether its power varies more than chance explains, or falls silent."""
    width = 2 * _CELL * _TEST_CELLS
    parts = symbols.view(np.float32)
    if parts.shape[1] < 3 * width:
        return np.zeros(len(symbols), bool)
    cells = parts[:, : parts.shape[1] // width * width].reshape(len(parts), -1, 2 * _CELL)
    powers = np.vecdot(cells, cells)
    powers /= powers.mean(axis=1, keepdims=True) + 1e-30
    variation = powers.reshape(len(parts), -1, _TEST_CELLS).mean(axis=2).var(axis=1) * _CELL * _TEST_CELLS
    return np.asarray((variation > _LEAST_VARIATION) | (powers.min(axis=1) < _ERASED))


def levelled(symbols: np.ndarray) -> np.ndarray:
    """The symbols at an even power of 1, with 0 for erased ones.

    The power is smoothed by the window that best predicts each cell from its neighbours.
    """
    is_erased = _erasures(symbols)
    starts = np.arange(0, len(symbols), _CELL)
    energies = np.add.reduceat(np.abs(symbols) ** 2 * ~is_erased, starts, dtype=float)
    counts = np.add.reduceat(~is_erased, starts, dtype=float)
    mean = energies.sum() / max(counts.sum(), 1) + 1e-30
    best = np.full(len(starts), mean)
    least_cost = np.sum(counts * np.log(mean) + energies / mean)
    for window in (window for window in _WINDOWS if len(window) <= len(starts)):
        near_energy = np.convolve(energies, window, "same") + mean
        near_count = np.convolve(counts, window, "same") + 1
        others = (near_energy - energies) / (near_count - counts)
        cost = np.sum(counts * np.log(others) + energies / others)
        if cost < least_cost:
            least_cost = cost
            best = near_energy / near_count
    gains = np.interp(np.arange(len(symbols)), starts + (_CELL - 1) / 2, best**-0.5)
    return np.asarray(symbols * (gains * ~is_erased).astype(np.float32))
