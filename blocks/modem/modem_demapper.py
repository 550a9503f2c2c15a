from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mnstream.errors import InputError
from mnstream.modem.receive.feedback import PhaseFeedback
from mnstream.modem.receive.groups import Group, GroupCollector
from mnstream.runtime.block import Batch, Port
from mnstream.runtime.tag_track import Tags
from mnstream.runtime.traits import Traits

from ..dsp._samples import last_tags
from ._modem import ModemBlock
from ._receiving import group_tags


@dataclass
class ModemDemapper(ModemBlock):
    """Turn each frame of symbols into n LLRs, by its tags `mode` and `esn0_db`.

    QAM near its working point has its phase corrected by a few iterations of the decoder. Segments for fading are
    equalised and de-interleaved first. Their codewords get the tags `interleave` and `fades`.
    """

    traits = Traits(passes_frames=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs = (Port("symbols", np.complex64, meaning="symbols", code=self.source_mark()),)
        self.outputs = (Port("llr", np.float32, self.inner.n, "LLRs"),)

    def start(self) -> None:
        self._groups: GroupCollector | None = None
        self._feedback = PhaseFeedback(self.format)
        self._tags: Tags = {}  # Of the open group's first segment.

    def work(self, batch: Batch) -> Iterator[Batch]:
        for mode, frames in self.symbols_by_mode(batch):
            needed = {"esn0_db"} if mode else {"position", "sps"}
            if needed - frames.tags.keys():
                raise InputError("frames arrive without their tags; take them from a symbol_sync and an esn0_estimator")
            if mode:
                yield from self.finish()
                yield frames.with_data(self._feedback.llrs(frames.data, mode, frames.tags["esn0_db"]))
                continue
            self._groups = self._groups or GroupCollector(self.format)
            for row in range(len(frames)):
                tags = last_tags(frames.select([row]))
                self._tags = self._tags if self._groups.is_open else tags
                for group in self._groups.push(frames.data[row], tags["position"] / tags["sps"]):
                    yield self._codewords(group)
                    self._tags = tags

    def finish(self) -> Iterator[Batch]:
        return map(self._codewords, self._groups.flush() if self._groups else [])

    def _codewords(self, group: Group) -> Batch:
        follows = (np.arange(len(group.llr)) > 0) | group.follows
        tags = self._tags | self.mode_tags(group.mode) | {"esn0_db": group.esn0_db, "follows": follows}
        return Batch(group.llr, group_tags(tags, group.llr, group.mode, group.responses))
