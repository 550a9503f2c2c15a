import hashlib
import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mnstream
from benchmarks.common import result_of, show, start
from benchmarks.comparison import measure
from mnstream.channels.radio import PRESETS, RadioPath
from mnstream.dsp.pulses import RrcShaper
from mnstream.phy.air_format import AirFormat
from mnstream.phy.framer import BurstFramer
from mnstream.phy.front_end import FrontEnd
from mnstream.phy.link_budget import receiver_loss_db

TARGETS = {
    "mnp-1200": {-8: 0.085, -4: 0.24, -1: 0.41, 2.5: 0.82},
    "mnp-12000": {
        -9.9: 0.075,
        -8.3: 0.114,
        -6.85: 0.170,
        -6.1: 0.184,
        -5.5: 0.233,
        -4.9: 0.249,
        -4: 0.319,
        -3.72: 0.314,
        -2.85: 0.427,
    },
}
TUNER_SAMPLES_PER_S = 2.4e6


def modem_efficiency() -> None:
    """file bits per symbol for 50 kB, and how often the file arrives (RUNS=100 for the full statistics)"""
    runs, rows = int(os.environ.get("RUNS", 3)), []
    with tempfile.TemporaryDirectory() as folder:
        sent = Path(folder, "sent")
        for code, targets in TARGETS.items():
            for esn0_db, target in targets.items():
                cells = []
                for channel, more_db in (("quiet", 0), ("rough", 0.5)):
                    whole = failed = frames = 0
                    for seed in range(runs):
                        sent.write_bytes(hashlib.shake_128(bytes([seed % 256])).digest(50_000))
                        settings = {
                            "code": code,
                            "esn0": esn0_db,
                            "channel": channel,
                            "channel_esn0": esn0_db + more_db,
                        }
                        graph = mnstream.load_flowgraph(
                            "radio_link", input=sent, output=Path(folder, "out"), sps=2, seed=seed, **settings
                        )
                        report = graph.run(check=False).report
                        whole, failed, frames = (
                            whole + report["complete"],
                            failed + report["failed_frames"],
                            frames + report["frames"],
                        )
                    cells.append(f"{whole}/{runs}, FER {failed / frames:.1e}")
                source, symbols = report["blocks"]["source"], report["blocks"]["framer"]["symbols"]
                mode = f"{source['modulation']} {source['rate']:.3f}"
                rows.append((code, esn0_db, mode, f"{400_000 / symbols:.4f}", target, *cells))
                print(*rows[-1], flush=True)
    show(("code", "E", "mode", "bits per symbol", "target", "quiet at E", "rough at E + 0.5"), rows)


def _through_the_air(codec: mnstream.Codec, bits: int, esn0_db: float, frames: int, preset: str) -> float:
    format = AirFormat(codec.code)
    mode, shaper, channel = format.nearest_mode(codec.k, bits), RrcShaper(2), RadioPath(PRESETS[preset], 2, 1.0, 1)
    message = np.random.default_rng(1).integers(0, 2, (frames, codec.k), np.uint8)

    def samples() -> Iterator[np.ndarray]:
        framer = BurstFramer(format)
        for piece in np.array_split(np.arange(frames), frames * codec.n // 200_000 + 1):
            yield channel.push(
                shaper.push(framer.symbols(codec.encode(message[piece]), mode, piece == frames - 1)), esn0_db
            )

    out = codec.decode(np.array([each.llr for each in FrontEnd(format, 2).receive(samples())]))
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


def modem_speed() -> None:
    """`receive` at sps = 4 on all cores, as a multiple of a tuner's 2.4 million samples a second"""
    import psutil

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        sent, air = Path(folder, "sent"), Path(folder, "air.cf32")
        for code, esn0_db, size in (
            ("mnp-1200", -4, 250_000),
            ("mnp-1200", 2.5, 800_000),
            ("mnp-12000", -9.9, 80_000),
            ("", 0, 0),
        ):
            channel = RadioPath(PRESETS["rough"], 4, 0.25, 0)
            if code:
                sent.write_bytes(os.urandom(size))
                result_of(start(f"run send --set input={sent} --set air={air} --set code={code} --set esn0={esn0_db}"))
            clean = np.fromfile(air, np.complex64) * bool(code)
            np.concatenate([channel.push(piece, esn0_db + 0.5) for piece in np.array_split(clean, 100)]).tofile(air)
            process = start(f"run receive --set air={air} --set output={folder}/out --set code={code or 'mnp-1200'}")
            peak = 0
            while process.poll() is None:
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
                time.sleep(0.05)
            report = json.loads(process.communicate()[0])
            cpu = {name: block["cpu_seconds"] for name, block in report["blocks"].items()}
            front_end = sum(cpu[name] for name in ("tones", "gain", "detector", "sync", "carrier", "snr"))
            speed = len(clean) / report["seconds"] / TUNER_SAMPLES_PER_S
            case = f"{code} at {esn0_db} dB" if code else "noise"
            rows.append(
                (case, f"{speed:.2f}", f"{front_end / cpu['decoder']:.1f}" if code else "", f"{peak / 1e6:.0f}")
            )
            print({name: round(seconds, 2) for name, seconds in cpu.items()}, flush=True)
    show(("signal", "× a tuner", "front end / decoder", "MB"), rows)
