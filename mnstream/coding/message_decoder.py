"""From LLRs straight to messages, at one setting of a block code.

All that depends only on the setting is worked out once, and no word is put together on the way. That halves the time of
a call with one short frame. `WordDecoder.decode` and `RateScheme.dematch` are the plain way to the same result.
"""

import numpy as np

from mnstream.coding.subcode import runs_between
from mnstream.coding.word_decoder import WordDecoder
from mnstream.shaping.binary_ccdm import Dematcher
from mnstream.support.compiled import kernel, pointer

_NO_RUNS, _NO_PLACES = np.zeros((0, 3), np.int64), np.zeros(0, np.int64)


class MessageDecoder:
    """Threads may share it."""

    def __init__(self, words: WordDecoder, setting: int) -> None:
        fill, self._plan = words.scheme.filling(setting), words.plan(setting)
        self._k, self._step = words.scheme.k(setting), words.frames_at_once
        self._runs, self._known, self._columns = _NO_RUNS, _NO_PLACES, words.code.h
        self._dematcher = Dematcher(fill.matched.size, fill.weight) if fill.matched else None
        self._matched_bits, self._is_all_matched = fill.matched_bits, not fill.free
        if subcode := self._plan.subcode:
            place = np.full(words.code.h, -1)
            for to, taken, count in subcode.word_runs:
                place[to : to + count] = np.arange(taken, taken + count)
            free = np.concatenate([_NO_PLACES, *(place[group.first :][: group.size] for group in fill.free)])
            self._runs, self._known, self._columns = (
                runs_between(np.arange(len(free)), free),
                subcode.known,
                subcode.columns_wanted,
            )
            self._is_all_matched = False

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The messages of checked (frames, n) LLRs, which of them are ok, and their iterations."""
        if len(llr) > self._step and self._plan.subcode:
            messages, ok = np.empty((len(llr), self._k), np.uint8), np.empty(len(llr), bool)
            iterations = np.empty(len(llr), np.int32)
            for first in range(0, len(llr), self._step):
                piece = slice(first, first + self._step)
                _, ok[piece], iterations[piece] = self._decode_piece(llr[piece], messages[piece])
            return messages, ok, iterations
        return self._decode_piece(llr, np.empty((len(llr), self._k), np.uint8))

    def _decode_piece(self, llr: np.ndarray, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        job = self._plan.run(llr, self._columns, 0)
        ok = job.converged
        if not self._is_all_matched:
            _take_free_bits(job.bits, self._runs, self._known, messages, ok)
        if self._dematcher:  # The matched columns come first.
            matched, valid = self._dematcher.dematch(np.ascontiguousarray(job.bits[:, : self._dematcher.h]))
            if self._is_all_matched:
                return matched, ok & valid, job.iterations
            messages[:, self._k - self._matched_bits :] = matched[:, : self._matched_bits]
            ok &= valid & ~matched[:, self._matched_bits :].any(axis=1)
        return messages, ok, job.iterations


@kernel
def _take_free_bits(
    bits: np.ndarray, runs: np.ndarray, known: np.ndarray, messages: np.ndarray, ok: np.ndarray
) -> None:
    """Copy each run of (place in the message, place in the bits, count). A known bit that is 1 clears `ok`."""
    source, target, zeros = pointer(bits), pointer(messages), pointer(known)
    for frame in range(len(bits)):
        for run in range(len(runs)):
            to, taken = frame * messages.shape[1] + runs[run, 0], frame * bits.shape[1] + runs[run, 1]
            for at in range(runs[run, 2]):
                target[to + at] = source[taken + at]
        ones = 0
        for at in range(len(known)):
            ones |= source[frame * bits.shape[1] + zeros[at]]
        ok[frame] &= ones == 0
