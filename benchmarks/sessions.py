"""Half-duplex sessions on a simulated shared channel."""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mnstream
from mnstream.channels.radio import PRESETS
from mnstream.interop.traffic.destination import Destination
from mnstream.modem.format.air_format import AirFormat
from mnstream.modem.sessions.shared_channel import RATES, SharedChannel
from mnstream.modem.sessions.station import Station
from mnstream.modem.sessions.transfer import Offer, Transfer

RUNS = int(os.environ.get("RUNS", 10))
LEVELS_DB = (0, 5, 10, 15, 20)
# Bit/s from the Amateur Radio Safety Foundation's study on its IONOS simulator (2020).
PACTOR_4 = {"voice": (218, 533, 2116, 3235, 5367), "hf_poor": (149, 368, 1351, 2021, 2944)}
VARA = {"voice": (154, 311, 727, 1526, 3135), "hf_poor": (132, 189, 490, 962, 1459)}


class Outcome(NamedTuple):
    bits_per_s: float
    is_whole: bool


def transfer(preset: str, snr_db: float, seed: int, size: int | None = None) -> Outcome:
    """From the start of the first call to the last acknowledgement."""
    content = np.random.default_rng(seed).bytes(size or (10_000 if snr_db <= 0 else 50_000))
    format = AirFormat(mnstream.load_code("mnq-12000"))
    with tempfile.TemporaryDirectory() as folder:
        sent, copy = Path(folder, "sent"), Path(folder, "copy")
        sent.write_bytes(content)
        sender = Transfer(Offer(str(sent)), None)
        receiver = Transfer(None, Destination(str(copy), mnstream.Block(), 10))
        caller, answerer = (
            Station(format, RATES, end, seed=2 * seed + at) for at, end in enumerate((sender, receiver))
        )
        answerer.answers_to = ["B"]
        caller.call("A", "B")
        session = caller.session
        channel = SharedChannel([caller, answerer], PRESETS[preset], snr_db, seed=seed)
        channel.run(lambda: caller.is_sending)
        began = channel.seconds
        channel.run(lambda: session.is_done or session.failure)
        receiver.keep_partial()
        is_whole = session.is_done and copy.read_bytes() == content
        return Outcome(8 * len(content) / (channel.seconds - began) * is_whole, is_whole)
