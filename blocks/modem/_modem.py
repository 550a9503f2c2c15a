"""What the modem's blocks have in common."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import SkipValidation

from mnstream.codes.code import Code
from mnstream.coding.word_stream import TAIL
from mnstream.errors import InputError
from mnstream.modem.format.air_format import AirFormat, Mode
from mnstream.modem.format.segments import DEFAULT_GROUP_SYMBOLS, SEGMENT, SEGMENT_SYMBOLS
from mnstream.modem.link.planning import Choice, choices_of
from mnstream.modem.link.spanning import Packet, PacketAssembler, to_frames
from mnstream.runtime.block import Batch, Port

from ..coding._coded import CodedBlock, ok_flags

FINDINGS = Port("findings", np.float64, 2, "findings", feedback=True)
SHORT_LLRS = Port("short", np.float32, meaning="LLRs of the short code")


@dataclass
class ModemBlock(CodedBlock):
    """A block that knows the air format of one code."""

    code: SkipValidation[str | Code] = "mnp-1200"

    keeps_state = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.format = AirFormat(self.inner)

    def choices(self, interleave: int = 0) -> list[Choice]:
        """The modes, for a planner.

        With `interleave`, as they fare in groups of so many symbols on a fading channel.
        """
        if interleave:
            self.inner.check_block_code("sending for a fading channel")
        return choices_of(self.format.message_modes, interleave)

    def mode_tags(self, mode: Mode | None) -> dict[str, Any]:
        """The tags of a frame in this mode, or of a segment."""
        if mode is None:
            return {"mode": SEGMENT}
        tags = {
            "mode": mode.number,
            self.scheme.tag: mode.k if mode.scheme else mode.setting,
            "modulation": mode.bits_per_symbol,
        }
        return tags | {"whitened": mode.is_whitened} if self.scheme.has_matcher else tags

    def by_mode(self, batch: Batch) -> Iterator[tuple[Mode | None, Batch]]:
        """The runs of frames that have one mode. That of segments is None."""
        if "mode" not in batch.tags:
            raise InputError("frames arrive without the tag mode; take them from a packet_source or a symbol_sync")
        numbers = batch.tags["mode"]
        if "k" in batch.tags and not batch.tags["k"].all():  # The encoder's tails come with the last message's mode.
            tails = [self.format.tail_after(self.format.mode(number)).number for number in numbers]
            numbers = np.where(batch.tags["k"] == TAIL, tails, numbers)
        for first, stop in pairwise([*np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1)), len(batch)]):
            yield (
                None if numbers[first] == SEGMENT else self.format.mode(numbers[first]),
                batch.select(slice(first, stop)),
            )

    def symbols_by_mode(self, batch: Batch) -> Iterator[tuple[Mode | None, Batch]]:
        """The same for frames of symbols, whose length is checked."""
        for mode, frames in self.by_mode(batch):
            length = mode.layout.length if mode else SEGMENT_SYMBOLS
            if frames.data.shape[1] != length:
                raise InputError(f"a frame of {mode or 'a group'} has {length} symbols, not {frames.data.shape[1]}")
            yield mode, frames

    def frames_of(self, packets: list[Packet], mode: Mode, ends_burst: bool, interleave: int = 0) -> Batch:
        """The messages that carry some packets."""
        bits = np.vstack([to_frames(packet, mode.k) for packet in packets])
        ends = (np.arange(len(bits)) == len(bits) - 1) & ends_burst
        return Batch(bits, self.mode_tags(mode) | {"length": mode.k, "ends_burst": ends, "interleave": interleave})


def interleave_symbols(fading: bool, interleave_s: float | None, symbol_rate: float | None) -> int:
    """The most symbols in a group, or 0 for a steady channel."""
    if interleave_s is not None and not (fading and symbol_rate and 0 < interleave_s < 1e6):
        raise InputError(
            "the interleaver's delay must be a positive number of seconds, and needs fading and a symbol rate"
        )
    if interleave_s is None or symbol_rate is None:
        return DEFAULT_GROUP_SYMBOLS if fading else 0
    return min(max(round(interleave_s * symbol_rate), 1), 1 << 30)


def packets_in(batch: Batch, reader: PacketAssembler) -> Iterator[Packet]:
    """The packets that these decoded frames end."""
    lengths = batch.tags.get("length", np.full(len(batch), batch.data.shape[1])).astype(int).tolist()
    follows = batch.tags.get("follows", np.ones(len(batch), bool)).tolist()
    for bits, length, ok, follows_last in zip(batch.data, lengths, ok_flags(batch).tolist(), follows, strict=True):
        if packet := reader.push(bits[:length], ok, follows_last):
            yield packet
