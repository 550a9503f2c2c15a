"""Default frames in a link that carries no tags, slips, and sends data that is not random."""

import logging

import numpy as np
import pytest
from mnstream.blocks import BpDecoder, CcdmDematcher, FrameCutter
from support import agrees, noisy, short_code

import mnstream
from mnstream import Batch, Codec, InputError
from mnstream.interop.gnuradio.gr_messages import Message, Tag
from mnstream.interop.gnuradio.gr_stream import StreamCutter
from mnstream.testing import run_block

CODES = ["mn-1200", "b12-1200", "b23-1200", "mnp-1200", "mnq-1200"]
RATES = [0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5]


def test_the_fer_is_the_same_on_any_data():
    codec = Codec("mn-1200", 0.3)
    counters = np.unpackbits(np.arange(2000, dtype=">u4").view(np.uint8)).reshape(2000, -1)
    text = np.resize(np.unpackbits(np.frombuffer(b"To be, or not to be", np.uint8)), (2000, codec.k))
    kinds = [np.zeros_like(text), np.ones_like(text), text, np.pad(counters, ((0, 0), (0, codec.k - 32)))]
    message, llr = noisy(codec, -4.25, 6000)
    usual = int((codec.decode(llr).bits != message).any(axis=1).sum())
    assert usual > 60
    for message in kinds:
        out = codec.decode(mnstream.awgn(mnstream.modulate(codec.encode(message)), -4.25, 1, llr=True))
        assert agrees((out.bits != message).any(axis=1).sum(), 2000, usual / 6000, usual)


@pytest.mark.parametrize("code", [*CODES, "lifted"])
def test_a_spoilt_frame_is_never_ok(code):
    codec = Codec(short_code(600) if code == "lifted" else code, 0.3, iterations=20)
    _, llr = noisy(codec, 1, 40)
    others = [noisy(Codec(codec.code, 0.2), 1, 40)[1], noisy(Codec(codec.code, 0.3, bare=True), 1, 40)[1]]
    assert codec.decode(llr).ok.all()
    for spoilt in (np.roll(llr, 1), np.roll(llr, -1), -llr, 0 * llr, 0 * llr + 5, 0 * llr - 5, *others):
        assert not codec.decode(spoilt).ok.any()


@pytest.mark.parametrize("code", ["mn-1200", "mnp-1200", "mnq-1200"])
def test_the_decoder_finds_each_frames_rate(code, rng):
    codecs = [Codec(code, rate) for rate in RATES]
    sent = [noisy(codec, 10 * np.log10(4**rate - 1) - 0.4, 60) for codec, rate in zip(codecs, RATES, strict=True)]
    order = rng.permutation(480)
    llr = np.vstack([llr for _, llr in sent])[order]
    messages = np.vstack([np.pad(bits, ((0, 0), (0, 600 - bits.shape[1]))) for bits, _ in sent])[order]
    told = sum(int((~codec.decode(each[1]).ok).sum()) for codec, each in zip(codecs, sent, strict=True))
    out = Batch.joined(run_block(CcdmDematcher(code), *run_block(BpDecoder(code, RATES), *np.split(llr, 4))))
    ok = out.tags["ok"]
    assert (~ok).sum() <= told + 1
    assert np.array_equal(out.data[ok], messages[ok, : out.data.shape[1]])
    assert np.array_equal(out.tags["length"][ok], np.repeat([codec.k for codec in codecs], 60)[order][ok])


@pytest.mark.parametrize("code", ["mn-1200", "mnp-1200"])
def test_hard_decisions_tell_their_rate_too(code, rng):
    llr = np.vstack([8 * np.sign(noisy(Codec(code, rate), 2, 40)[1]) for rate in RATES[:-1]])
    assert Batch.joined(run_block(BpDecoder(code, RATES), rng.permutation(llr))).tags["ok"].all()


def test_a_rate_that_changes_after_a_steady_run_and_one_that_is_not_listed():
    pieces = [noisy(Codec("mnp-1200", rate), 0, count)[1] for rate, count in ((0.1, 300), (0.5, 5), (0.2, 5))]
    out = Batch.joined(run_block(BpDecoder("mnp-1200", [0.1, 0.3, 0.5]), *pieces))
    assert out.tags["ok"].tolist() == [True] * 305 + [False] * 5
    assert out.tags["k"][:305].tolist() == [120] * 300 + [600] * 5


@pytest.mark.parametrize(("code", "bare", "cause"), [("mnp-1200", True, "bare"), ("sc-25600", False, "coupled")])
def test_frames_that_cannot_tell_their_rate(code, bare, cause):
    with pytest.raises(InputError, match=cause):
        BpDecoder(code, [0.1, 0.3], bare=bare)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda llr: -llr, "sign"),
        (lambda llr: llr / 4, "multiply them by about 4"),
        (lambda llr: np.roll(llr, -1), "1 sample had been lost"),
        (lambda llr: np.roll(noisy(Codec("mn-1200", 0.3), 0, 20)[1], 50), "start elsewhere"),
        (lambda llr: noisy(Codec("mn-1200", 0.3, bare=True), -3, 20)[1], "set bare"),
        (lambda llr: noisy(Codec("mn-1200", 0.2), -3, 20)[1], "the rate 0.2"),
        (lambda llr: noisy(Codec("mn-1200", 0.3), -7, 20)[1], None),
    ],
)
def test_the_cause_of_a_run_of_failures_is_named(spoil, cause, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("mnstream"), "propagate", True)
    run_block(BpDecoder("mn-1200", 0.3), spoil(noisy(Codec("mn-1200", 0.3), -3.5, 20)[1]))
    assert cause in caplog.text if cause else "frames fail" not in caplog.text


@pytest.mark.parametrize("change", [-3, -1, 1, 4])
@pytest.mark.parametrize("piece", [7, 1000])
def test_tags_put_frames_back_in_step(change, piece):
    frames = [np.full(20 + change * (at == 2), at, np.float32) for at in range(6)]
    items, starts = np.concatenate(frames), np.cumsum([0, *map(len, frames[:-1])]).tolist()
    cutter, made = StreamCutter(20), []
    for first in range(0, len(items), piece):
        tags = [Tag(at, key, value) for n, at in enumerate(starts) for key, value in (("packet_len", 20), ("k", n))]
        made += [*cutter.add(Message(items[first : first + piece], first, tags)), *cutter.cut()]
    out = Batch.joined([Batch(*each) for each in made])
    assert out.tags["index"].tolist() == out.tags["k"].tolist() == list(range(6))
    assert all((row == at).all() for at, row in enumerate(out.data) if at != 2)


def test_a_k_tag_on_the_bits_sets_that_frames_rate(rng):
    bits, cutter = rng.integers(0, 2, 360 + 120 + 600, np.uint8), StreamCutter(None)
    pieces = [*cutter.add(Message(bits, 0, [Tag(360, "k", 120), Tag(480, "k", 600)])), *cutter.cut()]
    made = run_block(FrameCutter("mnp-1200", 0.3), *(Batch(*piece) for piece in pieces))
    assert [each.tags["k"].tolist() for each in made] == [[360], [120], [600]]
    assert np.array_equal(np.hstack([each.data[0] for each in made]), bits)
