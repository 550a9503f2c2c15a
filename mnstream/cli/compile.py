"""`mnstream compile`."""

import logging
import tempfile
import time
from pathlib import Path

import click

from mnstream.cli.common import json_option, print_json
from mnstream.errors import RunError

log = logging.getLogger("mnstream")


@click.command()
@click.option("--modem", is_flag=True, help="Only what `send`, `receive` and `tnc` need.")
@json_option
def command(modem: bool, as_json: bool) -> None:
    """Fill the kernel cache now, so that no later command waits for the compiler.

    The machine code is for this very CPU, and takes the place of any that a wheel has brought. It is kept beside
    the package, or else in the user's cache folder, or in NUMBA_CACHE_DIR if that is set.
    """
    from mnstream.support.shipped_kernels import keep_own_cpu, use_own_cpu

    use_own_cpu()
    from mnstream.coding import warm_up as coding
    from mnstream.modem.receive.tuner import compile_tuner
    from mnstream.modem.receive.warm_up import RECEIVER_STEPS
    from mnstream.support.warm_up import Step, cache_folder, run_side_by_side, steps_to_do

    began = time.monotonic()
    if (folder := cache_folder()) is None:
        raise RunError("the kernel cache cannot be written; set NUMBA_CACHE_DIR to a free folder")
    decoders = [coding.exact_decoder, coding.first_pass, coding.amplitude_dematcher]
    shared: list[Step] = [*decoders, coding.encoder, coding.amplitude_matcher, *RECEIVER_STEPS, compile_tuner]
    whole_jobs: list[Step] = [_files, _sessions]
    if not modem:
        whole_jobs += [_flowgraphs, _other_decoders, _floors, _theory]
    log.addFilter(_is_about_compiling)
    try:
        for steps in (shared, whole_jobs):  # The jobs find the shared kernels ready.
            run_side_by_side(steps_to_do(steps))
    finally:
        log.removeFilter(_is_about_compiling)
    keep_own_cpu()
    seconds = time.monotonic() - began
    if as_json:
        print_json({"seconds": seconds, "cache": str(folder)})
    else:
        click.echo(f"the kernels are ready after {seconds:.0f} s, in {folder}")


def _is_about_compiling(record: logging.LogRecord) -> bool:
    return "compil" in record.getMessage()


def _files() -> None:
    import numpy as np
    import soundfile

    from mnstream.runtime.graph_file import load_flowgraph

    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        sent, air = Path(folder, "sent"), Path(folder, "air.wav")
        sent.write_bytes(rng.bytes(3000))
        for fading, esn0_db in ((False, 0), (False, 12), (True, 14)):
            load_flowgraph("send", input=sent, air=air, audio=True, fading=fading, esn0=esn0_db).run()
            audio, rate = soundfile.read(air)
            audio = np.pad(audio, rate)
            morse = np.sin(np.arange(len(audio)) / 5) * (np.arange(len(audio)) // 5000 % 2)
            # Too much noise, so that all is tried.
            noise = 4 * 10 ** (-esn0_db / 20) * rng.standard_normal(len(audio))
            soundfile.write(air, (audio + audio.std() * (noise + morse)) / 8, rate)
            load_flowgraph("receive", air=air, output=Path(folder, "copy")).run(check=False)


def _sessions() -> None:
    from mnstream.codes.catalog import load_code
    from mnstream.dsp.audio import AUDIO_SYMBOL_RATE
    from mnstream.dsp.rates import Rates
    from mnstream.modem.format.air_format import AirFormat
    from mnstream.modem.sessions.station import Station
    from mnstream.modem.sessions.transfer import Transfer
    from mnstream.modem.transmit.peaks import SPS

    rates = Rates(float(SPS), SPS * AUDIO_SYMBOL_RATE)
    Station(AirFormat(load_code("mnq-12000")), rates, Transfer(None, None)).rehearse()


def _flowgraphs() -> None:
    from mnstream.blocks.link.packet_decoder import PacketDecoder
    from mnstream.runtime.graph_file import load_flowgraph

    PacketDecoder().start()
    for name in ("loopback", "shaped", "ordinary", "qpsk_link", "modem_loopback", "coupled"):
        load_flowgraph(name, frames=4).run(check=False)


def _other_decoders() -> None:
    from mnstream.analysis.simulation.simulate import simulate

    min_sum = {"check_rule": "min-sum"}
    choices: list[dict] = [{"schedule": "flooding"}, min_sum, min_sum | {"fixed_point": (6, 6, 8)}, {"osd": 1}]
    for options in choices:
        simulate("wifi-648-324", esn0_db=-2, max_frames=4, **options)


def _floors() -> None:
    from mnstream.analysis.floors.report import floor_report

    floor_report("mnp-1200", 0.3, -3, seconds=1)
    floor_report("mnq-1200", None, 11, seconds=1, bits=3)


def _theory() -> None:
    from mnstream.analysis.theory.thresholds import threshold
    from mnstream.codes.construction.lifting import lift

    threshold("mn", 0.5)
    lift("b12", 240)
