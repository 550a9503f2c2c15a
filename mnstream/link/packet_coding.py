"""An adaptive code round somebody else's modulator: bytes to symbols, and soft symbols back to checked bytes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mnstream.codes.catalog import DEFAULT_CODE
from mnstream.codes.code import Code
from mnstream.errors import InputError, shown
from mnstream.link.frames.coding import FrameReceiver, FrameSender, Messages
from mnstream.link.packets import LONGEST_DATAGRAM, POSITIONS, Kind, Packet, PacketAssembler, to_frames
from mnstream.support.files import PathLike

_END = b"\x80"  # It follows the user's bytes, and zeros follow it.


class PacketEncoder(FrameSender):
    """Turns packets of 1 to 65,536 bytes into whole frames of ±1, each with a sync word and its rate.

    Send them as BPSK, or in pairs as the I and Q of QPSK. `rate` may be set between packets; by default it is 0.3, or
    an ordinary code's own. `frame_symbols` is the code's n, and 144 for the sync word and the header.

    >>> symbols = PacketEncoder("mn-1200", rate=0.3).encode(b"hello")
    >>> symbols.shape, PacketDecoder("mn-1200").push(-0.01 * symbols)
    ((1344,), [b'hello'])
    """

    def __init__(self, code: Code | PathLike = DEFAULT_CODE, rate: float | None = None) -> None:
        super().__init__(code)
        self.rate = self._coder.scheme.default_rate if rate is None else rate
        self._setting_for(self.rate)
        self._sent = 0

    def _setting_for(self, rate: float) -> int:
        setting = self._coder.scheme.for_rate(rate)
        if self._coder.scheme.k(setting) < 2:
            raise InputError(f"at rate {rate:g} a frame carries 1 bit, and a packet needs 2; raise the rate")
        return setting

    def encode(self, packet: bytes, rate: float | None = None) -> np.ndarray:
        """One packet's float32 symbols, at its own `rate` or else the encoder's."""
        is_bytes = isinstance(packet, bytes | bytearray | memoryview) or getattr(packet, "dtype", None) == np.uint8
        if not is_bytes:
            raise InputError(f"the packet is {shown(packet)}; give bytes, such as text.encode()")
        content = bytes(packet)
        if not 0 < len(content) <= LONGEST_DATAGRAM:
            raise InputError(f"the packet has {len(content):,} bytes; give 1 to {LONGEST_DATAGRAM:,} at a time")
        setting = self._setting_for(self.rate if rate is None else rate)
        messages = to_frames(Packet(Kind.WHOLE_DATAGRAM, self._sent, content + _END), self._coder.scheme.k(setting))
        self._sent += 1
        return self.frames(messages, np.full(len(messages), setting)).ravel()


class PacketDecoder(FrameReceiver):
    """Finds a `PacketEncoder`'s frames in soft symbols, and gives the packets whose CRC is good.

    It takes real symbols, or complex BPSK or QPSK, at one sample a symbol and any gain, cut anywhere. BPSK may have any
    phase. QPSK lies on the diagonals, turned by any multiple of 90° or mirrored. `decoding` are the `DecoderOptions`.

    `esn0_db` is the latest estimate, for a symbol of the stream. `frames` counts those that it found, of which
    `failed_frames` did not decode. `lost_packets` counts those that it knows to be missing.
    """

    def __init__(self, code: Code | PathLike = DEFAULT_CODE, **decoding: Any) -> None:
        super().__init__(code, **decoding)
        self.packets = self.lost_packets = 0

    def _begin(self) -> None:
        super()._begin()
        self._reader = PacketAssembler()
        self._next_number = self._highest_number = 0
        self._is_damaged = False  # Since the last good packet.

    def push(self, symbols: ArrayLike) -> list[bytes]:
        """The packets that these symbols complete."""
        return [packet for some in self.messages(symbols) for packet in self._packets_in(some)]

    def finish(self) -> list[bytes]:
        """The packets that are left at the end of a stream. Another stream may follow."""
        packets = [packet for some in self.last_messages() for packet in self._packets_in(some)]
        self._count_last_loss()
        self._begin()
        return packets

    def _count_last_loss(self) -> None:
        self.lost_packets += self._is_damaged or self._reader.is_open

    def _packets_in(self, some: Messages) -> list[bytes]:
        packets = []
        for bits, k, ok, follows in zip(some.bits, some.length, some.ok, some.follows, strict=True):
            self._is_damaged |= bool(not ok or (self._reader.is_open and not follows))
            if packet := self._reader.push(bits[:k], ok, follows):
                packets += self._checked(packet)
        return packets

    def _checked(self, packet: Packet) -> list[bytes]:
        content = packet.body.rstrip(b"\0")
        if packet.identity or packet.kind != Kind.WHOLE_DATAGRAM or not content.endswith(_END):
            self._is_damaged = True
            return []
        # Joined encoders count each for itself, so without damage only a number beyond all others shows a gap.
        expected = self._next_number if self._is_damaged else self._highest_number
        self.lost_packets += max(packet.position - expected if self.packets else 0, int(self._is_damaged))
        self._next_number = (packet.position + 1) % POSITIONS
        self._highest_number = max(self._highest_number, self._next_number)
        self._is_damaged = False
        self.packets += 1
        return [content[:-1]]
