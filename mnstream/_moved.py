"""Modules that have moved since a release still import by their old names."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "analysis.bounds": "analysis.floors.bounds",
    "analysis.chains": "analysis.simulation.links",
    "analysis.cluster": "analysis.simulation.cluster",
    "analysis.codewords": "analysis.floors.codewords",
    "analysis.density": "analysis.theory.density_evolution",
    "analysis.evolution": "analysis.search.differential_evolution",
    "analysis.exhaustive": "analysis.floors.exhaustive",
    "analysis.length_design": "analysis.search.length_design",
    "analysis.limits": "analysis.theory.limits",
    "analysis.mutation": "analysis.search.mutation",
    "analysis.pexit": "analysis.theory.pexit",
    "analysis.plot_inputs": "analysis.plots.from_files",
    "analysis.protograph_design": "analysis.search.protograph_design",
    "analysis.ranking": "analysis.search.ranking",
    "analysis.results": "analysis.simulation.results",
    "analysis.sweeps": "analysis.simulation.sweep",
    "analysis.thresholds": "analysis.theory.thresholds",
    "analysis.workers": "analysis.simulation.workers",
    "codes.alist": "codes.formats.alist",
    "codes.base_text": "codes.formats.base_text",
    "codes.code_file": "codes.formats.code_file",
    "codes.cycles": "codes.construction.cycles",
    "codes.lifting": "codes.construction.lifting",
    "codes.matrix_files": "codes.formats.matrix_files",
    "codes.number_lines": "codes.formats.number_lines",
    "codes.qc": "codes.formats.qc",
    "codes.termination": "codes.construction.invertibility",
    "coding.arrays": "support.arrays",
    "coding.channel": "channels.awgn",
    "coding.check_rule": "decoding.check_rule",
    "coding.composition": "decoding.steering",
    "coding.counting": "analysis.simulation.counting",
    "coding.decoder": "decoding.decoder",
    "coding.elementary": "support.elementary",
    "coding.layout": "decoding.layout",
    "coding.mapper": "modulation.bpsk",
    "coding.matcher": "shaping.binary_ccdm",
    "coding.modem": "modulation.bpsk",
    "coding.pairing": "analysis.simulation.pairing",
    "coding.plain_decoder": "decoding.plain_decoder",
    "coding.schedules": "decoding.schedules",
    "coding.simd": "decoding.simd",
    "coding.sweep": "decoding.iteration",
    "link.acquisition": "symbol_link.acquisition",
    "link.framing": "symbol_link.framing",
    "link.gr_messages": "interop.gnuradio.gr_messages",
    "link.gr_stream": "interop.gnuradio.gr_stream",
    "link.pmt": "interop.gnuradio.pmt",
    "link.recordings": "interop.recordings.reading",
    "link.synchronizer": "symbol_link.synchronizer",
    "link.tracking": "symbol_link.tracking",
}
# These were in mnstream.phy and mnstream.link.
_MODEM = {
    ("phy", "modem.format"): "air_format link_budget segments",
    ("phy", "modem.transmit"): "framer",
    ("phy", "modem.receive"): "acquisition carrier diagnosis feedback group_feedback groups header preamble_fit"
    " segment_tracking snr tracking tuner warm_up",
    ("phy", "dsp"): "band_search carrier_sense fine_timing",
    ("link", "modem.link"): "channel_access fading_watch file_receiving file_sending live_traffic planning reception"
    " repair spanning two_way",
    ("link", "support"): "ranges",
}
MOVED |= {f"{old}.{name}": f"{new}.{name}" for (old, new), names in _MODEM.items() for name in names.split()}
_FORMER_PACKAGES = ("phy", "link")
# These were at the top of mnstream.blocks.
_BLOCKS = {
    "coding": (
        "random_source",
        "ccdm_matcher",
        "ccdm_dematcher",
        "inner_encoder",
        "bpsk_mapper",
        "llr_demapper",
        "bp_decoder",
        "side_decoder",
        "scrambler",
        "error_counter",
        "frame_cutter",
    ),
    "channels": ("awgn_channel", "apriori_channel", "drifting_channel", "radio_channel"),
    "dsp": ("gain_control", "tone_remover", "pulse_shaper"),
    "modem": (
        "carrier_tracker",
        "link_peer",
        "modem_framer",
        "packet_reader",
        "packet_sink",
        "packet_source",
        "preamble_detector",
        "snr_estimator",
        "symbol_sync",
    ),
    "symbol_link": ("adaptive_source", "file_sink", "file_source", "frame_sync", "framer"),
    "io": ("air_sink", "air_source", "null_sink", "sample_sink", "sample_source", "throttle", "zmq_sink", "zmq_source"),
}
MOVED |= {f"blocks.{name}": f"blocks.{folder}.{name}" for folder, names in _BLOCKS.items() for name in names}


class _OldNames(MetaPathFinder, Loader):
    """Gives the module itself under its old name, so that classes and caches are shared."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "mnstream" or not (rest in MOVED or rest in _FORMER_PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=rest in _FORMER_PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        if new_name := MOVED.get(module.__name__.removeprefix("mnstream.")):
            sys.modules[module.__name__] = importlib.import_module(f"mnstream.{new_name}")


def moved_names(module: str, *names: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that has handed these names on to another."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"mnstream.{module}"), name)

    return find


def install() -> None:
    """Make the old names importable."""
    sys.meta_path.insert(0, _OldNames())
