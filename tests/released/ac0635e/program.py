"""A user's script, written against release ac0635e. It prints what that release printed: see expected.json."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
from mnstream.blocks.modem.tuner import Tuner
from mnstream.link.spanning import Packet, to_frames
from mnstream.phy.air_format import AirFormat

import mnstream
from mnstream import Block, Port, blocks
from mnstream.testing import run_block


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array).tobytes()).hexdigest()[:16]


@dataclass
class Demapper(Block):
    """It states no meanings."""

    inputs = (Port("samples", np.float32),)
    outputs = (Port("llr", np.float32, "same"),)

    def work(self, batch):
        return batch.with_data(np.float32(8) * batch.data)


@dataclass
class Flags(Block):
    """It uses the flags that Block had."""

    outputs = (Port("out", np.float32),)
    plays_recording = winds_down = True

    def generate(self):
        yield mnstream.Batch(np.array([self.has_time, self.interrupted, self.uses_stdout], np.float32))


facts = {}
codec = mnstream.SymbolCodec("mnq-1200", bits_per_symbol=3.0)
message = np.unpackbits(np.frombuffer(hashlib.shake_128(b"").digest(codec.k), np.uint8)).reshape(8, -1)
symbols = codec.encode(message)
facts["shaped"] = [digest(np.rint(symbols.view("f") * 20).astype("i1")), digest(codec.decode(symbols, 14.0).bits)]
facts["format"] = [len(AirFormat(mnstream.load_code("mnq-1200")).modes), digest(to_frames(Packet(4, 0, b"a"), 100))]

source, counter = blocks.RandomSource(frames=40), blocks.ErrorCounter()
chain = [blocks.CcdmMatcher(), blocks.InnerEncoder(), blocks.BpskMapper(), blocks.AwgnChannel(3.0), Demapper()]
graph = mnstream.Flowgraph().connect(source, *chain, blocks.BpDecoder(), blocks.CcdmDematcher(), counter)
facts["own demapper"] = graph.connect(source, (counter, "sent")).run().report["frame_errors"]

sink = blocks.ArraySink()
mnstream.Flowgraph().connect(Flags(), sink).run()
facts["flags"] = sink.items.tolist()

shaped = run_block(blocks.PulseShaper(sps=2.5), symbols[0].astype(np.complex64))
facts["shaper"] = [sum(each.data.size for each in shaped), float(shaped[0].tags["sps"][0])]

code = "mnq-12000"
air = blocks.AirSource("qam.cs8", symbol_rate=9600, sample_rate=28800, for_tuner=True, output="by-hand.bin")
front_end = [Tuner(), blocks.ToneRemover(decimate=True), blocks.GainControl(), blocks.PreambleDetector(hand_over=True)]
middle = [blocks.SymbolSync(code), blocks.CarrierTracker(code), blocks.Esn0Estimator(code), blocks.ModemDemapper(code)]
end = [blocks.BpDecoder(code), blocks.CcdmDematcher(code), blocks.PacketSink(code, output="by-hand.bin")]
report = mnstream.Flowgraph().connect(air, *front_end, *middle, *end).run().report
facts["receiver"] = [report["complete"], report["bytes"], round(report["blocks"]["tuner"]["offset"], -2)]

report = mnstream.load_flowgraph("radio_receive", air="audio.wav", output="audio.bin", code="mnq-1200").run().report
stages = report["blocks"]
facts["report"] = [round(stages["tuner"]["offset"], -1), stages["rx-sync"]["modulation"], stages["rx-tones"]["is_clipped"]]
print(json.dumps(facts))
