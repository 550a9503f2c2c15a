from dataclasses import dataclass, fields, replace
from typing import Literal

from mnstream.channels.radio import PRESETS, Impairments, RadioPath
from mnstream.modulation.bpsk import noise_variance
from mnstream.runtime.block import Batch
from mnstream.support.randomness import Stream, stream_key

from ..dsp._samples import SampleStage
from ._noise import own_seed


@dataclass
class RadioChannel(SampleStage):
    """A radio channel: noise, an unknown gain, phase, delay and start, and the faults of a preset or your own.

    "quiet" is 0.03 cycles per symbol off tune, with a clock 40 ppm off. "rough" adds Doppler of ±0.2 at up to 1e-6,
    a clock 100 ppm off, a phase walk of 1°, DC 10 dB above the signal, and a tone as strong as the signal.

    esn0_db: For a signal of `signal_power`.
    signal_power: The mean power of the samples that come in.
    frequency: In cycles per symbol. This and the next ones replace the preset's.
    doppler: The frequency swings by this much either way.
    doppler_rate: In cycles per symbol squared.
    phase_walk_deg: Its standard deviation after one symbol.
    dc_db: Relative to the signal.
    tone_db: Relative to the signal. The tone lies in its band.
    """

    esn0_db: float = 0.0
    preset: Literal["ideal", "quiet", "rough"] = "quiet"
    seed: int = 0
    signal_power: float = 0.25
    frequency: float | None = None
    doppler: float | None = None
    doppler_rate: float | None = None
    clock_ppm: float | None = None
    phase_walk_deg: float | None = None
    dc_db: float | None = None
    tone_db: float | None = None

    live = ("esn0_db",)
    noise_kind = "radio"

    def __post_init__(self) -> None:
        super().__post_init__()
        noise_variance(self.esn0_db)
        stream_key(self.seed, Stream.NOISE)
        self.make_stage(2)

    def start(self) -> None:
        self.make_stage(2).flush(0)
        self.stage, self.tags = None, {}

    def make_stage(self, sps: float) -> RadioPath:
        given = {field.name: getattr(self, field.name) for field in fields(Impairments)}
        impairments = replace(
            PRESETS[self.preset], **{name: value for name, value in given.items() if value is not None}
        )
        return RadioPath(impairments, sps, self.signal_power, own_seed(self))

    def work(self, batch: Batch) -> Batch | None:
        samples = self.take(batch)
        return self.batch_of(self.stage.push(samples, self.esn0_db))

    def finish(self) -> Batch | None:
        return self.batch_of(self.stage.flush(self.esn0_db)) if self.stage else None

    def summary(self) -> str:
        return f"{self.preset}, Es/N0 {self.esn0_db:g} dB"
