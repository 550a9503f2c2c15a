import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import mnstream
from benchmarks.common import ROOT, SEED, report_of, result_of, show, start
from benchmarks.comparison import measure
from mnstream.channels.radio import PRESETS, RadioPath
from mnstream.coding.encoder import encode_words
from mnstream.dsp.pulses import RrcShaper
from mnstream.dsp.rates import Rates
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.format.link_budget import needed_esn0_db, receiver_loss_db
from mnstream.modem.receive.receiver import Receiver
from mnstream.modem.transmit.framer import BurstFramer
from mnstream.support.files import write_text

# DVB-S2X with ideal synchronisation, in bits per symbol (ETSI EN 302 307-2): its very-low-SNR modes, and normal frames.
VERY_LOW = {
    -9.9: 0.075,
    -8.3: 0.114,
    -6.85: 0.170,
    -6.1: 0.184,
    -5.5: 0.233,
    -4.9: 0.249,
    -4: 0.319,
    -3.72: 0.314,
    -2.85: 0.427,
}
NORMAL = {0.22: 0.889, 1.45: 1.089, 4.73: 1.647, 7.41: 2.370, 11.1: 3.290, 13.98: 4.206, 16.98: 5.066, 19.57: 5.901}
TUNER_SAMPLES_PER_S = 2.4e6


def _efficiency(code: str, esn0_db: float, rough_db: float | None) -> tuple[str, float, list[str]]:
    """The mode, the file's bits per symbol, and how often it arrives on the quiet channel and on the rough one."""
    runs, size, cells = int(os.environ.get("RUNS", 3)), 50_000 if esn0_db < -3 else 500_000, []
    with tempfile.TemporaryDirectory() as folder:
        files = {"input": Path(folder, "sent"), "output": Path(folder, "out")}
        for channel, more_db in [("quiet", 0.0)] + ([] if rough_db is None else [("rough", rough_db)]):
            settings, whole = {"code": code, "esn0": esn0_db, "channel": channel, "channel_esn0": esn0_db + more_db}, 0
            for seed in range(SEED, SEED + runs):
                files["input"].write_bytes(hashlib.shake_128(bytes([seed % 256])).digest(size))
                graph = mnstream.load_flowgraph("radio_link", sps=2, seed=seed, **files, **settings)
                report = graph.run(check=False).report
                whole += report["complete"]
            print(esn0_db, channel, report["failed_frames"], "of", report["frames"], "frames failed", flush=True)
            cells.append(f"{whole}/{runs}")
    source, symbols = report["blocks"]["source"], report["blocks"]["framer"]["symbols"]
    return f"{source['modulation']} {source['rate']:.3f}", 8 * size / symbols, cells


def modem_efficiency() -> None:
    """file bits per symbol with mnq-12000 against DVB-S2X, and how often the file arrives in RUNS (3) runs"""
    rows = []
    for esn0_db, theirs in (VERY_LOW | NORMAL).items():
        mode, ours, cells = _efficiency("mnq-12000", esn0_db, 1.0 if esn0_db <= 11.1 else None)
        rows.append((esn0_db, mode, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", *[*cells, ""][:2]))
        print(*rows[-1], flush=True)
    show(("E (dB)", "Mode", "Bits per symbol", "DVB-S2X", "Ratio", "Whole: quiet at E", "Rough at E + 1"), rows)


def modem_other_codes() -> None:
    """the same for the other codes"""
    rows = []
    for code, levels in {
        "mnp-1200": (-8, -4, -1, 2.5),
        "mnq-1200": (-4, 5, 12, 20),
        "mnp-12000": (-9.9, -4),
        "sc-25600": (-4, 5),
    }.items():
        for esn0_db in levels:
            mode, ours, cells = _efficiency(code, esn0_db, None if esn0_db > 11.1 else 1.0 if "mnq" in code else 0.5)
            rows.append((f"`{code}`", esn0_db, mode, f"{ours:.3f}", *[*cells, ""][:2]))
            print(*rows[-1], flush=True)
    show(("Code", "E (dB)", "Mode", "Bits per symbol", "Whole: quiet", "Rough"), rows)


def peaks() -> None:
    """each modulation's peak-to-average ratio, with preambles and pilots"""
    format, rows = AirFormat(mnstream.load_code("mnq-12000")), []
    for bits, per_symbol in ((1, 0.3), (2, 1.0), (4, 1.3), (4, 2.2), (6, 2.4), (6, 3.8), (8, 4.0), (8, 6.2)):
        mode = format.nearest_mode(per_symbol * format.code.n / bits, bits)
        settings, messages = (
            np.full(200, mode.setting),
            np.random.default_rng(SEED).integers(0, 2, (200, mode.k), np.uint8),
        )
        words = encode_words(format.code, format.scheme.match(messages, settings), format.scheme.filled(settings))
        power = np.abs(RrcShaper(4).push(BurstFramer(format).symbols(words, mode, np.zeros(200, bool)))) ** 2
        rows.append(
            (
                mode,
                *(f"{10 * np.log10(level / power.mean()):.1f}" for level in (np.quantile(power, 0.9999), power.max())),
            )
        )
    show(("Mode", "Passed by one sample in 10,000 (dB)", "Largest (dB)"), rows)


def _through_the_air(codec: mnstream.Codec, bits: int, esn0_db: float, frames: int, preset: str) -> float:
    format = AirFormat(codec.code)
    mode, shaper = format.nearest_mode(codec.k, bits), RrcShaper(2)
    channel = RadioPath(PRESETS[preset], 2, format.level**2, SEED)
    message = np.random.default_rng(SEED).integers(0, 2, (frames, codec.k), np.uint8)

    def samples() -> Iterator[np.ndarray]:
        framer = BurstFramer(format)
        for piece in np.array_split(np.arange(frames), frames * codec.n // 200_000 + 1):
            yield channel.push(
                shaper.push(framer.symbols(codec.encode(message[piece]), mode, piece == frames - 1)), esn0_db
            )

    out = codec.decode(np.vstack([each.llr for each in Receiver(format, Rates(2, None)).receive(samples())]))
    return 1 - len({row.tobytes() for row in out.bits[out.ok]} & {row.tobytes() for row in message}) / frames


def modem_loss() -> None:
    """FER through the whole receiver, against that of ideal BPSK at an Es/N0 lower by the loss that `send` assumes"""
    rows = []
    for code, k, bits, ideal_db in (
        ("mnp-1200", 60, 1, -11.45),
        ("mnp-1200", 148, 1, -8.35),
        ("mnp-1200", 360, 1, -4.45),
        ("mnp-1200", 360, 2, -4.45),
        ("mnp-1200", 600, 2, -1.7),
        ("mnp-12000", 1200, 1, -10.45),
        ("mnp-12000", 4200, 1, -4.5),
    ):
        codec = mnstream.Codec(code, k=k, precision="mixed")
        mode, frames = AirFormat(codec.code).nearest_mode(k, bits), 6_000_000 // codec.n
        loss_db = receiver_loss_db(mode)
        rates = [
            _through_the_air(codec, bits, ideal_db + loss_db + more, frames, preset)
            for preset, more in (("quiet", 0), ("rough", 0.5))
        ]
        ideal = measure(codec, ideal_db, 10**9, frames)[0]
        rows.append((code, str(mode), f"{loss_db - 3.01 * (bits - 1):.2f}", *(f"{fer:.1e}" for fer in (ideal, *rates))))
    show(("code", "mode", "loss (dB)", "ideal", "quiet", "rough, 0.5 dB higher"), rows)


def _level_for(fer_at: Callable[[float], float], low_db: float) -> float:
    """The Es/N0 for FER 0.03, by bisection over 2.56 dB."""
    step_db = 1.28
    while step_db > 0.015:
        low_db += step_db * (fer_at(low_db + step_db) > 0.03)
        step_db /= 2
    return low_db


def _qam_losses(name: str, bits: int, per_symbol: float) -> tuple[int, float, float]:
    """A mode's strength, and its loss on the quiet channel and on the rough one. All tries have the same frames."""
    format = AirFormat(mnstream.load_code(name))
    mode = format.nearest_mode(per_symbol * format.code.n / bits, bits)
    codec = mnstream.SymbolCodec(name, modulation=mode.modulation, k=mode.k, bare=True)
    frames = 250 if codec.code.n > 4000 else 800
    message = np.random.default_rng(SEED).integers(0, 2, (frames, mode.k), np.uint8)
    symbols = codec.encode(message)

    def ideal(esn0_db: float) -> float:
        return (codec.decode(mnstream.awgn(symbols, esn0_db, SEED), esn0_db=esn0_db).bits != message).any(axis=1).mean()

    ideal_db = _level_for(ideal, needed_esn0_db(format.code, mode) - receiver_loss_db(mode) - 1)
    sender = codec._codec
    quiet, rough = (
        _level_for(partial(_through_the_air, sender, bits, frames=frames, preset=preset), ideal_db) - ideal_db
        for preset in ("quiet", "rough")
    )
    return mode.strength, quiet, rough


def qam_loss() -> None:
    """what the receiver loses on shaped QAM against an ideal one; it writes the table that `send` plans with"""
    rates = {4: (1.3, 1.7, 2.2), 6: (2.4, 2.7, 3.0, 3.3, 3.6, 3.85), 8: (4.0, 4.5, 5.0, 5.6, 6.2)}
    cases = [(bits, rate) for bits in rates for rate in rates[bits]]
    rows, table = [], {}
    for name, length in (("mnq-12000", "long"), ("mnq-1200", "short")):
        with ProcessPoolExecutor() as pool:
            measured = list(pool.map(partial(_qam_losses, name), *zip(*cases, strict=True)))
        table[length] = []
        for (bits, rate), (strength, quiet, rough) in zip(cases, measured, strict=True):
            # Where it costs little, the loss also lets the rough channel work with 1 dB more.
            planned = round(max(quiet, min(rough - 1, quiet + 0.25) if rough < 2 else 0), 2)
            table[length].append([strength, planned])
            rows.append(
                (f"`{name}`", 2**bits, rate, f"{quiet:.2f}", f"{rough:.2f}" if rough < 2.5 else "fails", planned)
            )
    write_text(ROOT / "mnstream" / "modem" / "format" / "qam_losses.json", json.dumps(table) + "\n")
    show(("Code", "QAM", "Bits per symbol", "Loss (dB): quiet", "Rough", "Planned for"), rows)


def modem_speed() -> None:
    """`receive` at sps = 4 on all cores, as a multiple of a tuner's 2.4 million samples a second"""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        sent, air = Path(folder, "sent"), Path(folder, "air.cf32")
        for code, esn0_db, size in (
            ("mnp-1200", -4, 250_000),
            ("mnp-1200", 2.5, 800_000),
            ("mnp-12000", -9.9, 80_000),
            ("mnq-12000", 10, 3_000_000),
            ("", 0, 0),
        ):
            channel = RadioPath(PRESETS["rough"], 4, 0.0625 if "mnq" in code else 0.25, 0)
            if code:
                sent.write_bytes(os.urandom(size))
                result_of(start(f"run send --set input={sent} --set air={air} --set code={code} --set esn0={esn0_db}"))
            clean = np.fromfile(air, np.complex64) * bool(code)
            np.concatenate([channel.push(piece, esn0_db + 1) for piece in np.array_split(clean, 100)]).tofile(air)
            line = f"run receive --set air={air} --set output={folder}/out --set code={code} --set tuner="
            seconds = [min(report_of(line + has_tuner)["seconds"] for _ in range(2)) for has_tuner in ("false", "true")]
            speeds = (f"{len(clean) / each / TUNER_SAMPLES_PER_S:.2f}" for each in seconds)
            rows.append((f"`{code}` at {esn0_db} dB" if code else "Noise", *speeds))
    show(("Signal", "Speed ÷ 2.4 MS/s", "With the tuner"), rows)
