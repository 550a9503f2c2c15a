"""A user's script, written against release 821c84c. It prints what that release printed: see expected.json."""

import hashlib
import json

import numpy as np
from mnstream.analysis.enumeration import enumerator_report
from mnstream.analysis.theory.limits import biawgn_capacity
from mnstream.blocks.snr_estimator import SnrEstimator
from mnstream.coding.channel import awgn
from mnstream.coding.mapper import modulate
from mnstream.coding.matcher import Matcher
from mnstream.coding.stream import StreamDecoder, StreamEncoder

import mnstream
from mnstream import analysis, blocks


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()[:16]


def bits(frames, k):
    return np.unpackbits(np.frombuffer(hashlib.shake_128(b"").digest(frames * k), np.uint8))[: frames * k].reshape(frames, k)


facts = {}
for name, k in (("mnp-1200", 357), ("mnp-12000", 3000), ("mn-12000", 3000), ("coupled.json", 500), ("ordinary.json", 100)):
    codec = mnstream.Codec(name, k=k, precision="mixed")
    sent = codec.encode(bits(10, k))
    out = codec.decode(awgn(modulate(sent), 3.0, seed=1, llr=True))
    facts[name] = [digest(sent), digest(out.bits), bool(out.ok.all()), round(codec.true_rate, 5), codec.latency]
encoder, decoder = StreamEncoder("coupled.json"), StreamDecoder("coupled.json")
outputs = decoder.push(4.0 - 8.0 * encoder.push(bits(1, 300)), k=300)
outputs += [out for position in encoder.end_chain() for out in decoder.push(4.0 - 8.0 * position, k=0)]
facts["stream"] = [[digest(out.bits), out.ok] for out in outputs]
facts["matcher"] = digest(Matcher(600).match(np.zeros((1, 356), np.uint8), 88))

# The matcher and the source keep their default code, which has the h of b12-1200.
source, counter = blocks.RandomSource(rate=0.3, frames=40), blocks.ErrorCounter()
chain = [blocks.CcdmMatcher(), blocks.InnerEncoder("b12-1200"), blocks.BpskMapper(), blocks.AwgnChannel(3.0, llr=True)]
graph = mnstream.Flowgraph().connect(source, *chain, blocks.BpDecoder("b12-1200"), blocks.CcdmDematcher(), counter)
facts["graph"] = graph.connect(source, (counter, "sent")).run().report["frame_errors"]

front_end = [blocks.ToneRemover(), blocks.GainControl(), blocks.PreambleDetector(), blocks.SymbolSync()]
back_end = [blocks.CarrierTracker(), SnrEstimator(), blocks.BpDecoder("mnp-1200"), blocks.CcdmDematcher("mnp-1200")]
sink = blocks.PacketSink(output="by-hand.bin")
graph = mnstream.Flowgraph().connect(blocks.AirSource("file.cu8", sps=2), *front_end, *back_end, sink)
report = graph.connect((front_end[2], "findings"), (sink, "findings")).run().report
facts["receiver"] = [report[key] for key in ("complete", "bytes", "bytes_received", "lost_ranges")]

floor = analysis.floor_report("ordinary.json", None, [2.0], rounds=3)
facts["analysis"] = [
    round(biawgn_capacity(0.0), 4),
    round(analysis.threshold(mnstream.Protograph.plain([[3, 3]])).ebn0_db, 2),
    round(enumerator_report(mnstream.Protograph.plain([[3, 3]]), length=120, max_weight=6).relative_distance, 3),
    [floor.minimum_weight, floor.rounds, f"{floor.points[0].bound:.1e}"],
]
print(json.dumps(facts))
