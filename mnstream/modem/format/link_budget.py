"""The Es/N0 that a mode needs at the receiver."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from mnstream.codes.code import Code
from mnstream.coding.required_snr import required_by_k
from mnstream.modem.format.air_format import Mode

# What fading costs against a steady channel, by the Es/N0 that a mode needs there. They are from the poor and moderate
# HF channels with a voice filter at each end, where `make bench ONLY=fading_loss` measures the FER that they give.
_STEADY_DB, _FADING_LOSS_DB = (-10, -6, -1, 3, 5.3, 7.5, 13, 19), (5.5, 4.3, 4.2, 4.6, 4.9, 5.6, 7.9, 11.5)
_VOICE_LOSS_DB, _VOICE_DISTORTION_DB = 0.6, 19.5
_QAM_MARGIN_DB = 0.1  # A code's curves and the table of losses are each good to about half of this.


@cache
def _qam_losses() -> dict[str, np.ndarray]:
    """Strengths and losses in dB, for a long code and a short one. `make bench ONLY=qam_loss` writes the file."""
    table = json.loads(Path(__file__).with_name("qam_losses.json").read_text("utf-8"))
    return {length: np.transpose(pairs) for length, pairs in table.items()}


def receiver_loss_db(mode: Mode, is_fading: bool = False) -> float:
    """How much more Es/N0 a mode needs than its code's curves say. `make bench ONLY=modem_loss` measures it."""
    if is_fading:
        steady_db = 10 * np.log10(mode.strength / 1000)
        return (3.01 if mode.bits_per_symbol == 2 else 0) + float(np.interp(steady_db, _STEADY_DB, _FADING_LOSS_DB))
    if mode.bits_per_symbol > 2:
        strengths, losses_db = _qam_losses()["short" if mode.n < 4000 else "long"]
        # A denser mode loses no less, so a dip in the table is the measurement's noise.
        return float(np.interp(mode.strength, strengths, np.maximum.accumulate(losses_db))) + _QAM_MARGIN_DB
    if mode.grade.is_lean:
        return 3.01 + float(np.interp(mode.strength, [1000, 1300], [0.28, 0.21]))
    if mode.bits_per_symbol == 2:
        return 3.01 + float(np.interp(mode.strength, [300, 700, 1250], [0.5, 0.35, 0.3]))
    return float(np.interp(mode.strength, [60, 120, 200, 400], [0.4, 0.27, 0.24, 0.13]))


def after_voice_filters_db(esn0_db: float) -> float:
    """The Es/N0 to plan for in audio. Two radios' filters and sound cards distort it, which counts at a high SNR."""
    return float(-10 * np.log10(10 ** (-(esn0_db - _VOICE_LOSS_DB) / 10) + 10 ** (-_VOICE_DISTORTION_DB / 10)))


def needed_esn0_db(code: Code, mode: Mode) -> float:
    """For FER 0.01, from the code's curves, or roughly where it has none."""
    if needs := required_by_k(code, 0.01, mode.bits_per_symbol if mode.bits_per_symbol > 2 else None):
        return float(np.interp(mode.k, list(needs), list(needs.values()))) + receiver_loss_db(mode)
    return float(10 * np.log10(mode.working_esn0)) + 1
