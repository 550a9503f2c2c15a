import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from mnstream import Codec, load_code
from mnstream.channels.radio import PRESETS, RadioPath
from mnstream.dsp.psk_phase import plain_remove_psk_phase
from mnstream.dsp.pulses import HALF_SPAN, RrcShaper, matched_filter
from mnstream.dsp.rates import Rates
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.receive.carrier import remove_phase
from mnstream.modem.receive.receiver import Receiver
from mnstream.modem.transmit.framer import BurstFramer

FORMAT = AirFormat(load_code("mnp-1200"))


def burst(modes, sps, seed=0):
    """A frame of random bits in each mode. Returns the messages as bytes, and the samples."""
    rng, framer, messages, symbols = np.random.default_rng(seed), BurstFramer(FORMAT), [], []
    codecs = {mode: Codec(FORMAT.code, k=mode.k) for mode in set(modes)}
    for at, mode in enumerate(modes, 1):
        messages.append(rng.integers(0, 2, (1, mode.k), np.uint8))
        symbols.append(framer.symbols(codecs[mode].encode(messages[-1]), mode, [at == len(modes)]))
    return [message.tobytes() for message in messages], RrcShaper(sps).push(np.concatenate(symbols))


def impaired(samples, sps, esn0_db, frequency=0.11, seed=0):
    """With NumPy and SciPy alone: a clock 100 ppm off, a carrier, a late start and noise."""
    rng = np.random.default_rng(seed)
    clean = np.pad(signal.resample(samples, round(len(samples) * 1.0001)), (rng.integers(9000), 100))
    noise = rng.normal(0, np.sqrt(sps / 2 / 10 ** (esn0_db / 10)), (len(clean), 2)) @ [1, 1j]
    return (0.02 * (clean * np.exp(2j * np.pi * (frequency / sps * np.arange(len(clean)) + 0.3)) + noise)).astype(
        np.complex64
    )


def missing(messages, samples, sps):
    codecs, heard = {}, set()
    for received in Receiver(FORMAT, Rates(sps, None)).receive([samples]):
        out = codecs.setdefault(received.mode.k, Codec(FORMAT.code, k=received.mode.k)).decode(received.llr)
        heard |= {bits.tobytes() for bits in out.bits[out.ok]}
    assert heard <= set(messages)
    return [at for at, message in enumerate(messages) if message not in heard]


def test_the_format_never_changes():
    symbols = [BurstFramer(FORMAT).symbols(np.zeros((2, 1200), np.uint8), mode, [False, True]) for mode in FORMAT.modes]
    assert (
        hashlib.sha256(np.rint(np.concatenate(symbols).view("f") * 20).astype("i1")).hexdigest()[:16]
        == "b1da7f34072d3436"
    )


@pytest.mark.parametrize("sps", [2, 2.4, 7.77, 64])
def test_pulses_keep_to_their_band_and_do_not_interfere(rng, sps):
    symbols = (rng.choice([-1, 1], (3000, 2)) @ [1, 1j]).astype(np.complex64)
    samples = RrcShaper(sps).push(symbols)
    frequencies, power = signal.welch(samples, sps, nperseg=2048, return_onesided=False, detrend=False)
    assert power[np.abs(frequencies) < 1.35 / 2].sum() > 0.999 * power.sum()
    assert (
        np.abs(matched_filter(samples, sps, (np.arange(2900) + HALF_SPAN) * sps, (0.0,) * 4) - symbols[:2900]).max()
        < 0.05
    )


@pytest.mark.parametrize(("sps", "frequency"), [(2, -0.25), (3.3, 0.02), (16, 0.2)])
def test_rate_and_modulation_change_from_frame_to_frame(rng, sps, frequency):
    messages, samples = burst(list(rng.choice(FORMAT.modes, 30)), sps)
    assert missing(messages, impaired(samples, sps, 4, frequency), sps) == []


@pytest.mark.parametrize(("k", "frames", "esn0_db"), [(300, 1, -4), (60, 3, -9.7)])
def test_short_bursts(k, frames, esn0_db):
    messages, samples = burst([FORMAT.nearest_mode(k, 1)] * frames, 4)
    assert sum(len(missing(messages, impaired(samples, 4, esn0_db, seed=seed), 4)) for seed in range(20)) <= 1


@pytest.mark.parametrize(
    "fault", ["late start", "one sample dropped", "many dropped", "fade", "gain down", "gain up", "NaN"]
)
def test_a_fault_costs_only_the_frames_near_it(fault):
    messages, samples = burst([FORMAT.nearest_mode(240, 1)] * 70, 4)
    at = 160_000
    samples[at : at + 6000] *= fault != "fade"
    channel = RadioPath(PRESETS["rough"], 4, 1.0, 3)
    samples = channel.push(samples, -4)
    samples[at:] *= {"gain down": 0.01, "gain up": 30}.get(fault, 1)
    samples[at : at + 50] *= np.nan if fault == "NaN" else 1
    dropped = {
        "one sample dropped": slice(at, at + 1),
        "many dropped": slice(at, at + 777),
        "late start": slice(15_000),
    }
    assert len(missing(messages, np.delete(samples, dropped.get(fault, [])), 4)) <= 3


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "impulses"])
def test_no_signal_gives_no_data(rng, kind):
    noise = rng.standard_normal(1_200_000, np.float32).view(np.complex64)
    signals = {
        "zeros": 0 * noise,
        "tone": np.exp(0.3j * np.arange(len(noise))),
        "impulses": noise * 1e29 * (abs(noise) > 4.5),
    }
    assert missing([], signals.get(kind, noise).astype(np.complex64), 4) == []


@settings(max_examples=15)
@given(st.sets(st.integers(1, 100_000), max_size=12))
def test_no_llr_depends_on_the_pieces(cuts):
    samples = RadioPath(PRESETS["rough"], 2, 1.0, 1).push(burst([FORMAT.nearest_mode(240, 1)] * 36, 2)[1], -4)[9000:]
    whole, cut = (
        np.vstack([each.llr for each in Receiver(FORMAT, Rates(2, None)).receive(pieces)])
        for pieces in ([samples], np.split(samples, sorted(cuts)))
    )
    assert len(whole) > 30 and np.allclose(whole, cut, atol=0.02)


def test_the_channel_has_the_noise_that_it_states():
    with_noise, without = (
        RadioPath(PRESETS["quiet"], 4, 2.0, 1).push(np.full(200_000, 2**0.5, np.complex64), db) for db in (3, 100)
    )
    assert np.mean(abs(without[20_000:]) ** 2) * 4 / np.var(with_noise - without) == pytest.approx(10**0.3, rel=0.02)


@pytest.mark.parametrize("bits", [1, 2])
def test_the_carrier_tracker_against_its_plain_version(rng, bits):
    mode = FORMAT.nearest_mode(360, bits)
    sent = FORMAT.frames(rng.integers(0, 2, (1, 1200), np.uint8), mode)[0]
    walk = np.exp(1j * (1 + np.cumsum(rng.normal(0, 0.015, len(sent)))))
    received = (sent * walk + rng.normal(0, 0.7, (len(sent), 2)) @ [1, 1j]).astype("F")
    tuned, plain = (
        remove_phase(received[None], mode)[0],
        plain_remove_psk_phase(received, *mode.known, bits, mode.working_esn0),
    )
    assert np.abs(np.angle(tuned * plain.conj())).max() < 0.02


@pytest.mark.parametrize("interleave", [0, 26_000])
def test_shaped_modes_and_segments_never_change(interleave):
    format, digest = AirFormat(load_code("mnq-12000")), hashlib.sha256()
    for mode in format.modes[::23]:
        symbols = BurstFramer(format).symbols(np.eye(2, 12_000, dtype=np.uint8), mode, [False, True], interleave)
        digest.update(np.rint(symbols.view("f") * 20).astype("i1"))
    assert digest.hexdigest()[:16] == {0: "904c740976d6f8e1", 26_000: "c20a607ead3b7143"}[interleave]


def test_no_short_burst_is_lost_between_silences(rng):
    """Without noise, the gain swings far, and one chirp alone makes a strong detection."""
    format = AirFormat(load_code("mnp-1200"))
    mode, shaper, framer = format.nearest_mode(360, 1), RrcShaper(4), BurstFramer(format)
    codec, messages, pieces = Codec(format.code, k=mode.k), rng.integers(0, 2, (900, 2, mode.k), np.uint8), []
    for number, message in enumerate(messages):
        pieces.append(shaper.push(framer.symbols(codec.encode(message), mode, np.array([False, True]))))
        pieces.append(np.zeros(rng.integers(300 if number % 7 else 100_000), np.complex64))
    out = codec.decode(np.vstack([each.llr for each in Receiver(format, Rates(4, None)).receive(pieces)]))
    assert np.array_equal(out.bits, messages.reshape(-1, mode.k))
