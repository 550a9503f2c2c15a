import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import mnstream
from benchmarks.common import SEED, show
from mnstream.decoding.decoder import Decoder
from mnstream.decoding.plain_decoder import decode_plainly
from mnstream.shaping.weights import prior_llr
from mnstream.support.cores import usable_cores
from mnstream.support.randomness import random_bits

# Where plain BP has FER 1e-2.
_WORKING_POINTS = {0.1: -8.2, 0.2: -5.67, 0.3: -3.95, 0.4: -2.58}


def composition() -> None:
    """the composition-aware decoder against plain BP on the same 200,000 frames of mn-1200"""
    rows = []
    for rate, esn0_db in _WORKING_POINTS.items():
        codecs = [mnstream.Codec("mn-1200", rate, decoder=mode) for mode in ("bp", "composition")]
        errors, undetected, seconds = np.zeros((3, 2))
        codecs[0].decode(np.ones(1200))
        for indices in np.arange(200_000).reshape(-1, 500):
            message = random_bits(SEED, indices, codecs[0].k)
            llr = mnstream.awgn(mnstream.modulate(codecs[0].encode(message)), esn0_db, SEED, indices=indices, llr=True)
            for at, codec in enumerate(codecs):
                began = time.thread_time()
                out = codec.decode(llr)
                seconds[at] += time.thread_time() - began
                wrong = (out.bits != message).any(axis=1)
                errors[at] += (wrong | ~out.ok).sum()
                undetected[at] += (wrong & out.ok).sum()
        ratios = f"{errors[0] / errors[1]:.2f}", f"{seconds[1] / seconds[0]:.2f}"
        rows.append(
            (rate, esn0_db, *(f"{count / 2e5:.2e}" for count in errors), *ratios, "{:.0f}, {:.0f}".format(*undetected))
        )
    show(("Rate", "Es/N0", "FER, `bp`", "`composition`", "Gain", "Time", "Undetected errors of each"), rows)


def _compare(coder: Any, decoder: Decoder, esn0_db: float, prior: float, first: int) -> Counter[str]:
    """float64 is 100 times slower, so it gets every frame that is hard for us, and one in 100 of the rest."""
    indices = np.arange(first, first + 2000)
    sent = coder.encode(random_bits(SEED, indices, coder.k))
    llr = np.full((2000, decoder.matrix.shape[1]), prior, np.float32)
    llr[:, -sent.shape[1] :] = mnstream.awgn(mnstream.modulate(sent), esn0_db, SEED, indices=indices, llr=True)
    ours = decoder.decode(llr)
    failed = (ours.bits[:, -sent.shape[1] :] != sent).any(axis=1)
    hard = failed | (ours.iterations > 8)
    chosen = np.flatnonzero(hard | (np.arange(len(llr)) % 100 == 0))
    plain_failed = (decode_plainly(decoder.matrix, llr[chosen]).bits[:, -sent.shape[1] :] != sent[chosen]).any(axis=1)
    both = plain_failed & failed[chosen]
    counts = (len(llr), len(chosen), failed.sum(), plain_failed.sum(), both.sum())
    return Counter(dict(zip(("frames", "compared", "ours", "float64", "both"), map(int, counts), strict=True)))


def float64() -> None:
    """frame errors of the tuned decoder and of plain float64 on the same frames, far down the curve"""
    codec = mnstream.Codec("b12-1200", 0.3, bare=True)
    cases = [("b12-1200, in its floor", codec, Decoder(codec.code.parity_check), -1.5, 1_500_000, prior_llr(600, 88))]
    wifi = mnstream.load_code("wifi-648-324")
    cases.append(("wifi-648-324", mnstream.Codec(wifi), Decoder(wifi.parity_check), -0.2, 1_500_000, 0))
    rows = []
    for name, coder, decoder, esn0_db, frames, prior in cases:
        with ThreadPoolExecutor(usable_cores()) as pool:
            total = sum(
                pool.map(partial(_compare, coder, decoder, esn0_db, prior), range(0, frames, 2000)), Counter[str]()
            )
        rows.append((name, esn0_db, *(f"{total[key]:,}" for key in ("frames", "ours", "float64", "both"))))
    show(("Code", "Es/N0", "Frames", "Ours fails", "float64 fails", "Both"), rows)
