"""Frames in other people's links: safety, finding the rate, packets and the kit's receiver."""

import time
from functools import partial

import numpy as np

import mnstream
from benchmarks.common import SEED, fastest, frames_at, show
from mnstream import Codec, PacketDecoder, PacketEncoder
from mnstream.coding.coder import Coder
from mnstream.coding.rate_finder import RateFinder
from mnstream.coding.required_snr import required_by_k

_RATES = (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)


def safe_frames() -> None:
    """Spoilt frames that pass as `ok`, of 100,000 each at rate 0.3 and 0 dB, with BP of 15 iterations; and the cost"""
    rows = []
    for code, other in (("mn-1200", "b12-1200"), ("mnp-1200", "mnq-1200")):
        codec, passed = Codec(code, 0.3, decoder="bp", iterations=15, precision="float32"), np.zeros(6, int)
        for start in range(0, 100_000, 5000):
            llr, lower, foreign = (
                frames_at(each, 0, start, 5000, SEED)[1] for each in (codec, Codec(code, 0.2), Codec(other, 0.3))
            )
            silent, stuck = (mnstream.awgn(0 * llr + level, 0, SEED + start, llr=True) for level in (0, 1))
            spoilt = (np.roll(llr, 1), -llr, silent, stuck, lower, foreign)
            passed += [codec.decode(each).ok.sum() for each in spoilt]
        rows.append((f"`{code}`", *passed))
    show(("Code", "One sample late", "Inverted", "Noise alone", "Stuck at +1", "Rate 0.2", "Another code"), rows)
    # Where its arrays happen to lie moves a decoder's time by some percent, so each ratio has new ones.
    ratios = {code: [_safe_over_bare(code) for _ in range(15)] for code in ("mn-1200", "mnp-1200")}
    rows = [(f"`{code}`", *(f"{each:.3f}" for each in np.quantile(some, [0.5, 0, 1]))) for code, some in ratios.items()]
    show(("Code", "Decoding time ÷ that of bare frames: median of 15", "Least", "Most"), rows)


def _safe_over_bare(code: str) -> float:
    codecs = [Codec(code, 0.3, bare=bare) for bare in (False, True)]
    llr = frames_at(codecs[0], -3.5, 0, 5000, SEED)[1]
    # Both get the same words and the same noise.
    frames = [llr, llr * mnstream.modulate(codecs[0].coset_bits ^ codecs[1].coset_bits)]
    rounds = [[fastest(partial(c.decode, f), 1) for c, f in zip(codecs, frames, strict=True)] for _ in range(8)]
    safe, bare = np.min(rounds, axis=0)
    return float(safe / bare)


def _told_and_found(coder: Coder, rates: list[float], frames: int) -> list[object]:
    """Each rate is sent where its stored curve has FER 3e-3."""
    needs = required_by_k(coder.code, 3e-3)
    codecs = [Codec(coder.code, rate) for rate in rates]
    levels = np.interp([codec.k for codec in codecs], list(needs), list(needs.values()))
    sent = [frames_at(c, level, 0, frames // len(rates), SEED + c.k) for c, level in zip(codecs, levels, strict=True)]
    order = np.random.default_rng(SEED).permutation(frames)
    llr = np.vstack([llr for _, llr in sent])[order]
    settings = np.repeat([coder.scheme.for_rate(rate) for rate in rates], frames // len(rates))[order]
    words = np.vstack(
        [coder.match(m, np.full(len(m), coder.scheme.for_rate(r))) for (m, _), r in zip(sent, rates, strict=True)]
    )[order]
    told, finder = coder.decoder(), RateFinder(coder, np.array([coder.scheme.for_rate(rate) for rate in _RATES]))
    finder.decode(llr[:1000]), told.decode(llr[:1000], settings[:1000])
    seconds, lost, undetected = np.zeros((3, 2))
    for first in range(0, frames, 1000):
        some = slice(first, first + 1000)
        for at in (0, 1):
            began = time.process_time()
            out = finder.decode(llr[some]) if at else told.decode(llr[some], settings[some])
            seconds[at] += time.process_time() - began
            wrong = (out.bits != words[some]).any(axis=1) | (out.settings != settings[some])
            lost[at] += wrong.sum()
            undetected[at] += (wrong & coder.messages_of(out).ok).sum()
    return [*(f"{b:.0f} / {a:.0f}" for a, b in (lost, undetected)), f"{seconds[1] / seconds[0]:.2f}"]


def rate_finding() -> None:
    """A decoder with a list of 8 rates, against one that is told: 80,000 frames a row, near FER 3e-3"""
    cases = {"8 rates in random order": list(_RATES), "steady at 0.3": [0.3], "steady at 0.5": [0.5]}
    rows = [
        (f"`{code}`", name, *_told_and_found(Coder(code), rates, 80_000))
        for code in ("mn-1200", "mnp-1200")
        for name, rates in cases.items()
    ]
    show(("Code", "Frames", "Lost: list / told", "Undetected: list / told", "Time ÷ told"), rows)


def packets() -> None:
    """FER of `PacketDecoder` on real symbols, and of `Codec` with true LLRs: mn-1200, 20,000 frames"""
    rows = []
    for rate, level in ((0.1, -8.6), (0.3, -4.0), (0.5, -1.3)):
        encoder, decoder, codec = PacketEncoder(rate=rate), PacketDecoder(), Codec("mn-1200", rate)
        symbols = np.concatenate([encoder.encode(b"hello") for _ in range(20_000)]).reshape(20_000, -1)
        arrived = len(decoder.push(mnstream.awgn(symbols, level, SEED)) + decoder.finish())
        ideal = [np.mean(~codec.decode(frames_at(codec, each, 0, 20_000, SEED)[1]).ok) for each in (level, level - 0.1)]
        rows.append((rate, level, *(f"{fer:.1e}" for fer in (1 - arrived / 20_000, *ideal))))
    show(("Rate", "Es/N0", "`PacketDecoder`", "`Codec`", "`Codec`, 0.1 dB lower"), rows)


def kit_loss() -> None:
    """FER of `qpsk_link`, and of `loopback` at the same Es/N0 a bit and 0.5 dB lower: 4,000 frames"""
    rows = []
    for rate, level in ((0.1, -5.2), (0.3, -0.8), (0.5, 1.9)):
        runs = [("qpsk_link", {"esn0": level, "frequency": offset / 4}) for offset in (0, 0.03, -0.1)]
        runs += [("loopback", {"esn0": level - 3.01 - loss}) for loss in (0, 0.5)]
        reports = [
            mnstream.load_flowgraph(name, rate=rate, frames=4000, seed=SEED, **more).run().report for name, more in runs
        ]
        rows.append((rate, level, *(f"{report['fer']:.1e}" for report in reports)))
    show(("Rate", "Es/N0", "No offset", "3% of the symbol rate", "−10%", "`loopback`", "0.5 dB lower"), rows)
