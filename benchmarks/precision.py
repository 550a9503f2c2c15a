"""The mixed-precision decoder against the exact one."""

import time
from collections.abc import Iterator

import numpy as np

import mnstream
from benchmarks.common import SEED, frames_at, result_of, show, start

PRECISIONS = ("float32", "mixed")


def _compare(code: mnstream.Code, k: int | None, esn0_db: float, frames: int, scale: float = 1) -> list[str]:
    """The cells of a row. The two decoders take turns, so that a busy machine slows both."""
    codecs = [mnstream.Codec(code, k=k, decoder="bp", precision=precision) for precision in PRECISIONS]
    errors, undetected, seconds = np.zeros((3, 2))
    count = max(1_200_000 // code.n, 16)
    for codec in codecs:
        codec.decode(np.ones(codec.n))
    for first in range(0, frames, count):
        message, llr = frames_at(codecs[0], esn0_db, first, count, SEED)
        llr *= np.float32(scale)
        for at, codec in enumerate(codecs):
            began = time.thread_time()
            out = codec.decode(llr)
            seconds[at] += time.thread_time() - began
            wrong = (out.bits != message).any(axis=1)
            errors[at] += (wrong | ~out.ok).sum()
            undetected[at] += (wrong & out.ok).sum()
    pairs = ("{:.0f}, {:.0f}".format(*pair) for pair in (errors, undetected))
    return [f"{esn0_db:g}", f"{frames:,}", f"{seconds[0] / seconds[1]:.2f}", *pairs]


_HEADINGS = ("Code", "Es/N0", "Frames", "Speed", "Errors: float32, mixed", "Undetected")


def _cases() -> Iterator[tuple[str, mnstream.Code, int | None, tuple[float, ...], int]]:
    yield "mn-1200, k = 356", mnstream.load_code("mn-1200"), 356, (-3.95, -3.1), 100_000
    yield "mnp-1200, k = 360", mnstream.load_code("mnp-1200"), 360, (-4.35, -3.7), 100_000
    yield "mnp-12000, k = 4200", mnstream.load_code("mnp-12000"), 4200, (-4.45, -3.5), 3000
    yield "5G NR 1 (12672, 4224)", mnstream.load_code("nr-12672-4224-bg1"), None, (-4.45, -3.5), 3000
    yield "5G NR 2 (7680, 2304)", mnstream.load_code("nr-7680-2304-bg2"), None, (-4.95, -4.0), 5000
    yield "5G NR 2 (1200, 360)", mnstream.load_code("nr-1200-360-bg2"), None, (-4.35, -3.0), 50_000


def mixed() -> None:
    """plain BP in mixed precision against float32: the whole `Codec.decode`, the same frames, one core"""
    rows = [[name, *_compare(code, k, level, frames)] for name, code, k, levels, frames in _cases() for level in levels]
    for scale in (0.5, 2):
        rows.append([f"mnp-1200, LLRs × {scale}", *_compare(mnstream.load_code("mnp-1200"), 360, -3.5, 10_000, scale)])
    show(_HEADINGS, rows)


def mixed_floor() -> None:
    """the same comparison near FER 1e-5"""
    wifi = mnstream.load_code("wifi-648-324")
    cases = (("mnp-1200, k = 360", mnstream.load_code("mnp-1200"), 360, -3.3), ("wifi-648-324", wifi, None, -0.2))
    rows = [[name, *_compare(code, k, level, 1_500_000)] for name, code, k, level in cases]
    show([*_HEADINGS[:3], _HEADINGS[4]], [[*row[:3], row[4]] for row in rows])


def mixed_links() -> None:
    """whole commands on mnp-1200 at rate 0.3, mixed against float32; medians of three"""
    rows = []
    for esn0_db in (-4.35, -3.5):
        lines = {
            "simulate": f"simulate mnp-1200 --rate 0.3 --esn0 {esn0_db} --errors 1e9 --max-frames 150000 --precision ",
            "loopback": f"run loopback --set code=mnp-1200 --set esn0={esn0_db} --set frames=150000 --set precision=",
        }
        for name, line in lines.items():
            reports = [[result_of(start(line + precision)) for precision in PRECISIONS] for _ in range(3)]
            speeds = np.median([[each.get("points", [each])[0]["frames_per_s"] for each in row] for row in reports], 0)
            rows.append((name, esn0_db, *(f"{speed:,.0f}" for speed in speeds), f"{speeds[1] / speeds[0]:.2f}"))
    show(("", "Es/N0", "frames/s, exact", "mixed", "ratio"), rows)
