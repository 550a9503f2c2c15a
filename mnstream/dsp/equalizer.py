"""A linear equaliser at one tap per symbol, for echoes that change slowly. It learns from known symbols alone.

Each tap has its own Kalman filter. A known sequence gives the echoes by least squares, and from those the
MMSE taps. Scattered pilots then give each tap's remaining error, since at the optimum the error is orthogonal
to the input. Only taps that stand clear of their own uncertainty are used, so a channel without echoes costs nothing.
"""

from functools import cache

import numpy as np

from mnstream.dsp.phase import follow_phase
from mnstream.support.compiled import pointer, summing_kernel

HALF_TAPS = 26
ECHO_REACH = 10  # Symbols on either side.
STRONG_ECHO_DB = -12.0  # From this `echo_db` on, what the equaliser leaves of an echo matters.
_LAGS = np.arange(-HALF_TAPS, HALF_TAPS + 1)
_FIRST_VARIANCE = 0.1 / (1 + (_LAGS / 8) ** 4)
_DRIFT = 2e-10  # The variance that a symbol adds to a tap,
_OWN_DRIFT = 2e-7  # and as a share of the tap's power.
# A tap is used if its power is so many times its variance: the first, and further ones.
_FIRST_TAP_SCORE, _FURTHER_TAP_SCORE = 11.0, 3.0
_CHANGE_SCORE = 14.0
_PHASE_SYMBOLS = 65  # A sequence's phase is averaged over so many.
_PHASE_WINDOW = np.hanning(_PHASE_SYMBOLS)


class Equalizer:
    """Its middle tap stays 1. Symbols come with HALF_TAPS more on either side."""

    def __init__(self) -> None:
        self._taps, self._variances = np.zeros(len(_LAGS), complex), _FIRST_VARIANCE.copy()
        self._used = np.zeros(len(_LAGS), np.complex64)
        self.response = np.zeros(2 * ECHO_REACH + 1, complex)  # Of the channel, from the last known sequence.
        self.echo_db = -np.inf  # The power of the taps in use, against the middle one's.

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """The symbols without their margins."""
        if self.echo_db == -np.inf:
            return symbols[HALF_TAPS:-HALF_TAPS]
        equalized = symbols[HALF_TAPS:-HALF_TAPS].copy()
        _add_taps(symbols.view(np.float32), self._used, equalized.view(np.float32))
        return equalized

    def train(self, symbols: np.ndarray, known: np.ndarray) -> None:
        """Learn from a sequence with a flat spectrum. The symbols have no margins, and their start may be spoilt."""
        echoes, noise, wander = _echoes(symbols.astype(complex), known.tobytes())
        if not noise < np.inf:
            return
        self.response = echoes
        power, spread = (
            np.abs(echoes) ** 2,
            noise / (len(known) * 0.75) + wander / (np.arange(-ECHO_REACH, ECHO_REACH + 1) ** 2 + 0.5),
        )
        is_clear = (
            power
            > (_FURTHER_TAP_SCORE if np.delete(power / spread, ECHO_REACH).max() > _FIRST_TAP_SCORE else np.inf)
            * spread
        )
        is_clear[ECHO_REACH] = True
        taps = _mmse_taps(echoes * is_clear, noise) if is_clear.sum() > 1 else (_LAGS == 0).astype(complex)
        variances = np.interp(_LAGS, np.arange(-ECHO_REACH, ECHO_REACH + 1), spread) + 0.005 * np.abs(taps) ** 2
        self._correct(taps, variances * (np.abs(taps) ** 2).sum())

    def follow(self, symbols: np.ndarray, places: np.ndarray, known: np.ndarray) -> None:
        """Learn from known symbols at `places` of a frame."""
        self._variances = np.minimum(
            self._variances + len(symbols) * (_DRIFT + _OWN_DRIFT * np.abs(self._taps) ** 2), _FIRST_VARIANCE
        )
        errors, variance = _tap_errors(symbols, self._used, places, known)
        if 0 < variance < np.inf:
            self._correct(self._used + errors, np.full(len(_LAGS), variance))

    def _correct(self, measured: np.ndarray, variances: np.ndarray) -> None:
        errors = measured - self._taps
        errors[HALF_TAPS] = 0
        if (np.abs(errors) ** 2 / (self._variances + variances)).max() > _CHANGE_SCORE:
            self._variances = np.maximum(self._variances, np.abs(errors) ** 2 / 2)
        gains = self._variances / (self._variances + variances)
        self._taps, self._variances = self._taps + gains * errors, self._variances * (1 - gains)
        scores = np.abs(self._taps) ** 2 / self._variances
        is_used = (scores > _FURTHER_TAP_SCORE) & (scores.max() > _FIRST_TAP_SCORE)
        self._used = np.where(is_used, self._taps * (1 - 1 / np.maximum(scores, 1)), 0).astype(np.complex64)
        self.echo_db = float(10 * np.log10((np.abs(self._used) ** 2).sum())) if is_used.any() else -np.inf


def _mmse_taps(echoes: np.ndarray, noise: float) -> np.ndarray:
    """With a middle tap of 1."""
    response = np.fft.fft(np.roll(np.pad(echoes, (0, 128 - len(echoes))), -ECHO_REACH))
    taps = np.fft.ifft(response.conj() / (np.abs(response) ** 2 + noise))[_LAGS]
    return np.asarray(taps / taps[HALF_TAPS] if abs(taps[HALF_TAPS]) > 1e-9 else taps)


@cache
def _sequence_matrices(known: bytes) -> tuple[np.ndarray, np.ndarray, slice]:
    """The sequence at each lag, its pseudo-inverse, and the rows that count."""
    sequence = np.frombuffer(known, np.complex64).astype(complex)
    rows = slice(ECHO_REACH, len(sequence) - ECHO_REACH)
    shifted = sequence[np.arange(len(sequence))[rows, None] - np.arange(-ECHO_REACH, ECHO_REACH + 1)]
    return shifted, np.linalg.pinv(shifted), rows


def _echoes(symbols: np.ndarray, known: bytes) -> tuple[np.ndarray, float, float]:
    """The impulse response at unit power, the noise, and the power of the carrier's wander, which mimics echoes."""
    shifted, inverse, rows = _sequence_matrices(known)
    received, window = symbols[rows], _PHASE_WINDOW
    echoes = inverse @ received
    expected = shifted @ echoes
    gains = np.convolve(received * expected.conj(), window, "same") / (
        np.convolve(np.abs(expected) ** 2, window, "same") + 1e-30
    )
    power = float((np.abs(echoes) ** 2).sum())
    if not (power > 1e-20 and np.abs(gains).min() > 0):
        return echoes, np.inf, np.inf
    noise = float(np.mean(np.abs(received - gains * expected) ** 2)) / power + 1e-4
    wander = max(float(np.mean(np.abs(gains - 1) ** 2)) - noise * 1.5 / _PHASE_SYMBOLS, 0.0)
    return echoes / np.sqrt(power), noise, wander


@summing_kernel
def _add_taps(symbols: np.ndarray, taps: np.ndarray, equalized: np.ndarray) -> None:
    """Both arrays hold I and Q in turn."""
    source, target = pointer(symbols), pointer(equalized)
    for tap in range(len(taps)):
        real, imag, first = taps[tap].real, taps[tap].imag, 2 * (len(taps) - 1 - tap)
        if real or imag:
            for at in range(len(equalized) // 2):
                i, q = source[first + 2 * at], source[first + 2 * at + 1]
                target[2 * at] += real * i - imag * q
                target[2 * at + 1] += real * q + imag * i


def _round_each(symbols: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each place, what each tap sees."""
    windows = np.ndarray((len(symbols) - 2 * HALF_TAPS, len(_LAGS)), symbols.dtype, symbols, 0, symbols.strides * 2)
    return windows[places][:, ::-1].copy()


def _tap_errors(
    symbols: np.ndarray, taps: np.ndarray, places: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, float]:
    """What to add to each tap, and the variance of that."""
    inputs = _round_each(symbols, places)
    outputs = inputs[:, HALF_TAPS] + inputs @ taps
    expected = known * follow_phase(outputs, known, places)[0]
    amplitude, power = np.vdot(expected, outputs).real / len(places), np.vdot(outputs, outputs).real / len(places)
    if not amplitude > 0:
        return np.zeros(len(taps)), np.inf
    errors = (power / amplitude * expected - outputs).astype(np.complex64)
    # Known neighbours have the same chance correlation in every frame, which would pass for an echo.
    alone = np.zeros(len(symbols), np.complex64)
    alone[places + HALF_TAPS] = expected
    chance = alone[places + HALF_TAPS].conj() @ _round_each(alone, places)
    scale = len(symbols) / (len(places) * float(np.vdot(symbols, symbols).real) + 1e-30)
    corrections = (errors.conj() @ inputs - (power - amplitude**2) * chance).conj()
    return corrections * scale, float(np.vdot(errors, errors).real) / len(places) * scale
