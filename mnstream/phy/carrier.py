"""Taking the wandering phase out of a frame.

The phase is a random walk, and the belief about it a Tikhonov density, held as one complex number that is
passed forwards and backwards (Colavolpe, Barbieri and Caire, 2005). The first pass has only the known
symbols. Later ones add soft decisions on the data, which at low SNR tell more than the pilots do.
"""

import numpy as np

from mnstream.dsp.phase import follow_phase
from mnstream.phy.air_format import Mode
from mnstream.support.arrays import ceil_div
from mnstream.support.compiled import inline, pointer, summing_kernel

F = np.float32
_CELL = 8  # Symbols that share a phase.
_WALK = 2.5e-4  # Radians² per symbol. A walk of 1° is 3e-4, and a little less serves both it and a steady carrier.
_PASSES = 4
_HIGHEST_ESN0 = 30.0


def remove_phase(symbols: np.ndarray, mode: Mode) -> np.ndarray:
    """(frames, length) symbols at any gain, turned to phase 0 and scaled to unit power with their noise.

    A symbol's own noise has no part in the phase that it is turned by, so later estimates are unbiased.
    """
    if mode.bits_per_symbol > 2:
        return np.array([_turned_by_pilots(frame, *mode.known) for frame in symbols], np.complex64).reshape(
            symbols.shape
        )
    cells = ceil_div(symbols.shape[1], _CELL)
    known, turned = np.zeros((2, cells * _CELL), F), np.empty_like(symbols)
    known[:, mode.known[0]] = mode.known[1].real, mode.known[1].imag
    is_data = np.zeros(cells * _CELL, F)
    is_data[mode.layout.data_places] = 1
    _track(symbols, known, is_data, mode.bits_per_symbol, mode.working_esn0, np.zeros((4, cells * _CELL), F), turned)
    return turned


def _turned_by_pilots(symbols: np.ndarray, places: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Shaped QAM is too much like noise for its data to tell the phase."""
    others, beliefs = follow_phase(symbols[places], known, places)
    everywhere = np.arange(len(symbols))
    phasors = np.interp(everywhere, places, beliefs / (np.abs(beliefs) + 1e-30))
    phasors[places] = others
    power = np.mean(symbols.real**2 + symbols.imag**2, dtype=float) + 1e-30
    return np.asarray(symbols * (phasors.conj() / (np.sqrt(power) * np.abs(phasors) + 1e-30)))


@inline
def _soft_sign(x: np.float32) -> np.float32:
    """tanh x within 0.03."""
    x = min(max(x, F(-3)), F(3))
    return x * (F(27) + x * x) / (F(27) + F(9) * x * x)


@inline
def _spread(belief: complex) -> complex:
    return belief / (1 + _WALK * _CELL * np.sqrt(belief.real**2 + belief.imag**2))


@summing_kernel
def _track(
    symbols: np.ndarray,
    known: np.ndarray,
    is_data: np.ndarray,
    bits_per_symbol: int,
    least_esn0: float,
    space: np.ndarray,
    turned: np.ndarray,
) -> None:
    length, cells = symbols.shape[1], len(is_data) // _CELL
    real, imag, votes_real, votes_imag = pointer(space[0]), pointer(space[1]), pointer(space[2]), pointer(space[3])
    votes, before, phasors = (
        np.empty(cells, np.complex128),
        np.empty(cells, np.complex128),
        np.ones(cells, np.complex128),
    )
    known_real, known_imag, data = pointer(known[0]), pointer(known[1]), pointer(is_data)
    known_count = length - is_data.sum()
    for frame in range(len(symbols)):
        power = 1e-30
        for at in range(length):
            power += np.float64(symbols[frame, at].real) ** 2 + np.float64(symbols[frame, at].imag) ** 2
        scale, esn0 = np.sqrt(length / power), least_esn0
        phasors[:] = 1
        for number in range(_PASSES + 1):
            for cell in range(cells):
                back = np.complex64(np.conj(phasors[cell]) * scale)
                for at in range(cell * _CELL, min(cell * _CELL + _CELL, length)):
                    value = symbols[frame, at] * back
                    real[at], imag[at] = value.real, value.imag
            if number == _PASSES:
                break
            if number:
                amplitude = F(0)
                for at in range(length):
                    amplitude += real[at] * known_real[at] + imag[at] * known_imag[at]
                share = min(max(amplitude / known_count, 0.0) ** 2, 0.999)
                esn0 = min(max(share / (1 - share), least_esn0), _HIGHEST_ESN0)
            gain = 2 * np.sqrt(esn0 * (1 + esn0))  # 2A/N0 at unit power.
            axis = F(bits_per_symbol**-0.5)
            slope, in_phase = F(gain * axis), axis if number else F(0)
            quadrature = in_phase if bits_per_symbol == 2 else F(0)
            for at in range(length):
                soft_real = known_real[at] + data[at] * in_phase * _soft_sign(slope * real[at])
                soft_imag = known_imag[at] + data[at] * quadrature * _soft_sign(slope * imag[at])
                votes_real[at] = real[at] * soft_real + imag[at] * soft_imag
                votes_imag[at] = imag[at] * soft_real - real[at] * soft_imag
            belief = 0j
            for cell in range(cells):
                total_real = total_imag = F(0)
                for at in range(cell * _CELL, cell * _CELL + _CELL):
                    total_real, total_imag = total_real + votes_real[at], total_imag + votes_imag[at]
                votes[cell], before[cell] = gain * complex(total_real, total_imag) * phasors[cell], belief
                belief = _spread(belief + votes[cell])
            belief = 0j
            for cell in range(cells - 1, -1, -1):
                others = before[cell] + belief
                size = np.sqrt(others.real**2 + others.imag**2)
                phasors[cell] = others / size if size > 0 else 1
                belief = _spread(belief + votes[cell])
        for at in range(length):
            turned[frame, at] = complex(real[at], imag[at])
