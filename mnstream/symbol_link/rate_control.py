"""Choosing a frame's rate for a target FER, from a code's measured curves."""

import numpy as np

from mnstream.codes.code import Code
from mnstream.coding.required_snr import required_by_k
from mnstream.coding.schemes import scheme_of
from mnstream.errors import InputError
from mnstream.symbol_link.packets import SHORTEST_MESSAGE_BITS


class RateController:
    """The highest rate whose curve meets `target_fer` at the reported Es/N0 less `margin_db`."""

    def __init__(self, code: Code, target_fer: float = 0.01, margin_db: float = 0.2) -> None:
        if not 0 < target_fer < 1:
            raise InputError(f"target_fer is {target_fer}; give a number between 0 and 1")
        scheme = scheme_of(code)
        settings = np.array(scheme.settings if scheme.tag == "k" else range(1, code.h // 2 + 1))
        measured = required_by_k(code, target_fer)
        lengths = scheme.lengths(settings)
        usable = (lengths >= max(min(measured, default=0), SHORTEST_MESSAGE_BITS)) & (
            lengths <= max(measured, default=0)
        )
        if not usable.any():
            raise InputError(
                f"{code.name} has no measured curve that crosses FER {target_fer:g}; measure some with"
                " `mnstream simulate --out` and attach them with `mnstream code export --curves`"
            )
        # Packets use whole bytes, so of the settings that carry as many, the lowest is best.
        _, first = np.unique(lengths[usable] // 8, return_index=True)
        self.settings = settings[usable][first]
        needed = np.interp(np.log(lengths[usable][first]), np.log(list(measured)), list(measured.values()))
        self._needed_db = np.maximum.accumulate(needed) + margin_db

    def setting_for(self, esn0_db: float | None) -> int:
        """Without a report, or below every curve, the safe weight or k: the lowest."""
        reached = 0 if esn0_db is None else int(np.searchsorted(self._needed_db, esn0_db, "right"))
        return int(self.settings[max(reached - 1, 0)])
