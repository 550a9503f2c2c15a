import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads: a one-core figure must use one core.

from benchmarks import (
    accuracy,
    channels,
    cluster,
    common,
    comparison,
    coupled,
    coupled_search,
    decoder,
    floors,
    kit,
    link,
    modem,
    offline,
    peers,
    pipeline,
    precision,
    process,
    radios,
    shaped,
    speed,
    standards,
    traffic,
)

BY_DEFAULT = [
    peers.peers,
    decoder.scaling,
    decoder.shares,
    decoder.instruction_sets,
    accuracy.composition,
    pipeline.transports,
    pipeline.workers,
    pipeline.latency,
    kit.sweeping,
    kit.watching,
    process.start_up,
    process.memory,
    modem.modem_speed,
    coupled.coupled_speed,
    shaped.shaped_gaps,
    shaped.shaped_speed,
    speed.round_the_decoder,
    traffic.datagrams,
    traffic.two_way,
]
ON_REQUEST = [
    accuracy.float64,
    peers.frontier,
    precision.mixed,
    precision.mixed_floor,
    precision.mixed_links,
    link.estimation,
    link.adaptation,
    offline.analysis,
    offline.design,
    cluster.scheduler,
    comparison.comparison,
    comparison.comparison_speed,
    comparison.every_k,
    comparison.low_fer,
    coupled.coupled_targets,
    coupled.lengths,
    coupled_search.coupled_search,
    coupled_search.coupled_seeds,
    modem.modem_efficiency,
    modem.modem_other_codes,
    modem.modem_loss,
    modem.peaks,
    channels.hf,
    channels.hf_independent,
    channels.fading_loss,
    channels.inspect_figure,
    channels.audio,
    channels.echoes,
    channels.codec2,
    radios.tuner_loss,
    radios.wide_band,
    floors.floor_accuracy,
    floors.floor_depth,
    floors.floor_table,
    floors.floor_figure,
    shaped.shaped_curves,
    shaped.shaped_floors,
    speed.receiver_speed,
    speed.idling,
    standards.dvb_speed,
    standards.published,
    standards.rivals,
]

by_name = {benchmark.__name__: benchmark for benchmark in BY_DEFAULT + ON_REQUEST}
if unknown := set(sys.argv[1:]) - set(by_name):
    sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(by_name)}")
for benchmark in [by_name[name] for name in sys.argv[1:]] or BY_DEFAULT:
    print(f"\n== {benchmark.__name__}: {benchmark.__doc__}\n", flush=True)
    common.begin(benchmark.__name__)
    benchmark()
