"""Taking the wandering phase out of BPSK or QPSK symbols, some of which are known.

The phase is a random walk, and the belief about it a Tikhonov density, held as one complex number that is
passed forwards and backwards (Colavolpe, Barbieri and Caire, 2005). The first pass has only the known
symbols. Later ones add soft decisions on the data, which at low SNR tell more than the pilots do.
"""

import numpy as np

from mnstream.support.arrays import ceil_div
from mnstream.support.compiled import inline, pointer, summing_kernel

F = np.float32
_CELL_BITS = 3
_CELL = 1 << _CELL_BITS  # Symbols that share a phase.
_WALK = 2.5e-4  # Radians² per symbol. A walk of 1° is 3e-4, and a little less serves both it and a steady carrier.
_PASSES = 4
_HIGHEST_ESN0 = 30.0


def remove_psk_phase(
    symbols: np.ndarray, places: np.ndarray, known: np.ndarray, bits_per_symbol: int, least_esn0: float
) -> np.ndarray:
    """Rows of complex64 symbols at any gain, turned to phase 0 and scaled to unit power with their noise."""
    rows = np.zeros((3, ceil_div(symbols.shape[1], _CELL) * _CELL), F)  # The known symbols' parts, and where data is.
    rows[2, : symbols.shape[1]] = 1
    rows[:, places] = known.real, known.imag, np.zeros(len(places))
    by_cell = rows.reshape(3, -1, _CELL).transpose(0, 2, 1).copy()
    turned = np.empty_like(symbols)
    _track(symbols, by_cell[:2], by_cell[2], bits_per_symbol, least_esn0, np.zeros((3, 2 * rows.shape[1]), F), turned)
    return turned


def plain_remove_psk_phase(
    symbols: np.ndarray, places: np.ndarray, known: np.ndarray, bits_per_symbol: int, least_esn0: float
) -> np.ndarray:
    """What `remove_psk_phase` does to one row, written out."""
    axis = bits_per_symbol**-0.5
    cells = np.arange(len(symbols)) // _CELL
    turned = symbols = symbols / np.sqrt(np.mean(np.abs(symbols) ** 2))
    for number in range(_PASSES):
        share = min(max(np.mean(turned[places] * known.conj()).real, 0) ** 2, 0.999) if number else 0
        esn0 = np.clip(share / (1 - share), least_esn0, _HIGHEST_ESN0)
        gain = 2 * np.sqrt(esn0 * (1 + esn0))
        soft = np.tanh(gain * axis * turned.real) + 1j * np.tanh(gain * axis * turned.imag) * (bits_per_symbol - 1)
        soft *= axis if number else 0
        soft[places] = known
        votes = np.add.reduceat(gain * symbols * soft.conj(), np.arange(0, len(symbols), _CELL))
        others = np.zeros(len(votes), complex)
        for order in (range(len(votes)), reversed(range(len(votes)))):
            belief = 0j
            for cell in order:
                others[cell] += belief
                belief = (belief + votes[cell]) / (1 + _WALK * _CELL * abs(belief + votes[cell]))
        turned = symbols * np.exp(-1j * np.angle(others))[cells]
    return np.asarray(turned)


@inline
def _soft_sign(x: np.float32) -> np.float32:
    """tanh x within 0.03."""
    x = min(max(x, F(-3)), F(3))
    return x * (F(27) + x * x) / (F(27) + F(9) * x * x)


@inline
def _spread(real: np.float32, imag: np.float32) -> tuple[np.float32, np.float32]:
    """A belief, one cell on."""
    shrink = F(1) / (F(1) + F(_WALK * _CELL) * np.sqrt(real * real + imag * imag))
    return real * shrink, imag * shrink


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
    """Rows are (_CELL, cells), so that loops run along the cells and vectorise. Complex rows come as two real ones."""
    length, cells, size = symbols.shape[1], is_data.shape[1], is_data.size
    received, parts, by_cell = pointer(space[0]), pointer(space[1]), pointer(space[2])
    reference, data, known_count = pointer(known), pointer(is_data), length
    for at in range(size):
        known_count -= data[at] > 0
    phasors, votes, before, after = 0, 2 * cells, 4 * cells, 6 * cells  # Where each starts in `by_cell`.
    for frame in range(len(symbols)):
        row, power = pointer(symbols[frame]), 1e-30
        for at in range(length):
            power += np.float64(row[at].real) * row[at].real + np.float64(row[at].imag) * row[at].imag
        scale, esn0 = F(np.sqrt(length / power)), least_esn0
        for at in range(length):
            place = (at & (_CELL - 1)) * cells + (at >> _CELL_BITS)
            received[place], received[size + place] = row[at].real * scale, row[at].imag * scale
        for cell in range(cells):
            by_cell[phasors + cell], by_cell[phasors + cells + cell] = 1, 0
        for number in range(_PASSES + 1):
            amplitude = F(0)
            for first in range(0, size, cells):
                for cell in range(cells):
                    at, cosine, sine = first + cell, by_cell[phasors + cell], by_cell[phasors + cells + cell]
                    parts[at] = received[at] * cosine + received[size + at] * sine
                    parts[size + at] = received[size + at] * cosine - received[at] * sine
            if number == _PASSES:
                break
            for at in range(2 * size if number else 0):
                amplitude += parts[at] * reference[at]
            share = min(max(amplitude / known_count, 0.0) ** 2, 0.999)
            esn0 = min(max(share / (1 - share), least_esn0), _HIGHEST_ESN0)
            gain, axis = F(2 * np.sqrt(esn0 * (1 + esn0))), F(bits_per_symbol**-0.5)  # The first is 2A/N0.
            in_phase = axis if number else F(0)
            quadrature = in_phase if bits_per_symbol == 2 else F(0)
            for at in range(2 * cells):
                by_cell[votes + at] = 0
            for first in range(0, size, cells):
                for cell in range(cells):
                    at = first + cell
                    soft_real = reference[at] + data[at] * in_phase * _soft_sign(gain * axis * parts[at])
                    soft_imag = reference[size + at] + data[at] * quadrature * _soft_sign(
                        gain * axis * parts[size + at]
                    )
                    by_cell[votes + cell] += gain * (received[at] * soft_real + received[size + at] * soft_imag)
                    by_cell[votes + cells + cell] += gain * (received[size + at] * soft_real - received[at] * soft_imag)
            # Both directions in one loop, since each waits for its own root and quotient.
            real = imag = back_real = back_imag = F(0)
            for cell in range(cells):
                back = cells - 1 - cell
                by_cell[before + cell], by_cell[before + cells + cell] = real, imag
                by_cell[after + back], by_cell[after + cells + back] = back_real, back_imag
                real, imag = _spread(real + by_cell[votes + cell], imag + by_cell[votes + cells + cell])
                back_real, back_imag = _spread(
                    back_real + by_cell[votes + back], back_imag + by_cell[votes + cells + back]
                )
            for cell in range(cells):
                real = by_cell[before + cell] + by_cell[after + cell] + F(1e-15)
                imag = by_cell[before + cells + cell] + by_cell[after + cells + cell]
                shrink = F(1) / np.sqrt(real * real + imag * imag)
                by_cell[phasors + cell], by_cell[phasors + cells + cell] = real * shrink, imag * shrink
        for at in range(length):
            place = (at & (_CELL - 1)) * cells + (at >> _CELL_BITS)
            turned[frame, at] = complex(parts[place], parts[size + place])
