"""Between a mode's messages and its codewords, where the mode may be of the long code or of the short one."""

from typing import NamedTuple

import numpy as np

from mnstream.coding.encoder import encode_words
from mnstream.coding.schemes import scheme_of
from mnstream.coding.whitening import whitened
from mnstream.coding.word_decoder import DecoderName, WordDecoder
from mnstream.decoding.decoder import Precision
from mnstream.modem.format.air_format import AirFormat, Mode


class Messages(NamedTuple):
    """Decoded frames."""

    bits: np.ndarray  # (frames, k)
    ok: np.ndarray


class ModeDecoders:
    """The decoder for each mode of a block code, made when it is first needed."""

    def __init__(
        self, format: AirFormat, name: DecoderName | None = None, iterations: int = 100, precision: Precision = "mixed"
    ) -> None:
        self._format = format
        self._name = name
        self._iterations = iterations
        self._precision = precision
        self._made: dict[bool, WordDecoder] = {}

    def of(self, mode: Mode) -> WordDecoder:
        """That of the mode's code."""
        if mode.is_short not in self._made:
            code = self._format.code_of(mode)
            self._made[mode.is_short] = WordDecoder(code, self._name, self._iterations, "layered", self._precision)
        return self._made[mode.is_short]

    def decode(self, llr: np.ndarray, mode: Mode, word_prior: np.ndarray | None = None) -> Messages:
        """From (frames, n) LLRs, and any LLRs of the encoder's input."""
        decoder = self.of(mode)
        settings = np.full(len(llr), mode.setting)
        words = decoder.decode(llr, settings, prior=word_prior)
        bits, is_valid = decoder.scheme.dematch(words.bits, settings)
        bits = bits[:, : mode.k]
        return Messages(whitened(bits) if mode.is_whitened else bits, is_valid & words.converged)


def encode(format: AirFormat, messages: np.ndarray, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """The encoder's input for (frames, k) message bits, and the (frames, n) code bits."""
    code = format.code_of(mode)
    scheme = scheme_of(code)
    settings = np.full(len(messages), mode.setting)
    words = scheme.match(whitened(messages) if mode.is_whitened else messages, settings)
    return words, encode_words(code, words, scheme.filled(settings))
