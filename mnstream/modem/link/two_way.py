"""A byte stream each way on two channels, with selective repeat, at the rate that the reports allow.

A report states all that has arrived, so losing one costs nothing but time. The link keeps order: a segment is
lost once a report lacks it and has heard a later packet. No timer has to know the round trip.
"""

import math
import secrets
import struct
from collections import deque

from mnstream.errors import RunError
from mnstream.modem.link.fading_watch import FadingWatch
from mnstream.modem.link.planning import Plan, Planner
from mnstream.modem.link.spanning import Kind, Packet, unwrapped
from mnstream.modem.link.streams import MOST_RANGES, Incoming, Outgoing, Span, packed_spans, unpacked_spans

REPORT_EVERY_S = 0.25
_SEGMENT = struct.Struct(">HH")  # The packet's number, and its bytes of data.
SEGMENT_HEADER_BYTES = _SEGMENT.size
# Session, the packet's number, the latest number heard, Es/N0 in 1/8 dB, flags, and the outgoing stream's length.
_REPORT = struct.Struct(">HHHhBI")
_HAS_HEARD, _HAS_LENGTH, _HAS_ALL, _LIST_IS_CUT, _IS_DONE = 1, 2, 4, 8, 16
_READS_SEGMENTS, _IS_STEADY, _FADES = 32, 64, 128
_NO_ESTIMATE = -(1 << 15)
_ESTIMATE_LASTS_S, _REPORT_LASTS_S = 1.5, 2.5
# Taken off a reported Es/N0 for its error and its age. A report itself goes at a safer rate.
_MARGIN_DB, _REPORT_MARGIN_DB = 0.1, 1.5
_HIGHEST_DB = 30.0
_TREND_REPORTS, _MOST_FALL_DB = 8, 1.0


class Peer:
    """One end. It has no clock of its own: every call says what time it is, in seconds.

    With a `fading_planner` it sends for a fading channel when it has to, or as `fading` says.
    """

    def __init__(self, planner: Planner, fading_planner: Planner | None = None, fading: bool | None = None) -> None:
        self._planner, self._fading_planner = planner, fading_planner or planner
        self._plans = dict[tuple[int | None, bool], Plan]()
        self._watch = FadingWatch(fading if fading_planner else False)
        self._fades: deque[tuple[float, bool]] = deque(maxlen=16)  # When, and whether a group of theirs faded.
        self._session, self._their_session = secrets.randbits(16), -1
        self.outgoing = Outgoing()
        self.incoming = Incoming()
        self._in_flight: deque[tuple[int, Span]] = deque()  # Packets that await a verdict, by their number.
        self._number = 0
        self._they_have_all = False
        self._latest_heard: int | None = None
        self._estimates: deque[tuple[float, float]] = deque(maxlen=16)
        self._reported: tuple[float, float] | None = None  # When, and their estimate of our signal.
        self._report_due, self.heard_at, self.other_is_done = -1.0, -1.0, False
        self._first_heard_at, self._answered_at, self._answered = math.inf, -math.inf, -1
        self._past_reports: deque[float] = deque(maxlen=_TREND_REPORTS)

    @property
    def done(self) -> bool:
        """Whether both streams have ended and arrived."""
        return self.incoming.has_all and self._they_have_all

    def plan(self, now: float, margin_db: float = _MARGIN_DB) -> Plan:
        """The safest without a recent report."""
        reported_db = self._reported_db(now)
        tenths = None if reported_db is None else round(10 * min(reported_db - margin_db, _HIGHEST_DB))
        hears_them = bool(self._estimates) and now - self._estimates[-1][0] < _REPORT_LASTS_S
        has_waited = now - max(self._first_heard_at, self._answered_at) > _REPORT_LASTS_S
        is_fading = self._watch.is_on(now, is_unheard=hears_them and has_waited)
        if (tenths, is_fading) not in self._plans:
            esn0_db = None if tenths is None else tenths / 10
            planner = self._fading_planner if is_fading else self._planner
            self._plans[tenths, is_fading] = planner.for_repeats(esn0_db, _SEGMENT.size)
        return self._plans[tenths, is_fading]

    def _reported_db(self, now: float) -> float | None:
        return self._reported[1] if self._reported and now - self._reported[0] < _REPORT_LASTS_S else None

    def next_packet(self, now: float) -> tuple[Packet, Plan] | None:
        """A report if one is due, then lost data, then new data. None if there is nothing to send."""
        if now >= self._report_due:
            self._report_due, self._number = now + REPORT_EVERY_S, self._number + 1
            return self._report(now), self.plan(now, _REPORT_MARGIN_DB)
        plan = self.plan(now)
        start, content = self.outgoing.next_span(plan.room - _SEGMENT.size)
        if not content:
            return None
        self._number += 1
        self._in_flight.append((self._number, (start, start + len(content))))
        return Packet(Kind.SEGMENT, start, _SEGMENT.pack(self._number % 65536, len(content)) + content), plan

    def _report(self, now: float) -> Packet:
        recent = [esn0_db for when, esn0_db in self._estimates if now - when < _ESTIMATE_LASTS_S]
        estimate = round(8 * sum(recent) / len(recent)) if recent else _NO_ESTIMATE
        spans = self.incoming.spans()
        states = (
            self._latest_heard is not None,
            self.outgoing.length is not None,
            self.incoming.has_all,
            len(spans) > MOST_RANGES,
            self.done,
        )
        flags = sum(1 << at for at, state in enumerate(states) if state) | _READS_SEGMENTS
        if fades := [has_faded for when, has_faded in self._fades if now - when < _ESTIMATE_LASTS_S]:
            flags |= _FADES if 2 * sum(fades) > len(fades) else _IS_STEADY
        length = (self.outgoing.length or 0) % 2**32
        body = _REPORT.pack(self._session, self._number % 65536, self._latest_heard or 0, estimate, flags, length)
        return Packet(Kind.REPORT, self.incoming.delivered, body + packed_spans(spans, self.incoming.delivered))

    def measure(self, esn0_db: float, now: float, fades: bool | None = None) -> None:
        """Note a frame's Es/N0 and, of a frame for fading, whether the channel did fade."""
        self._first_heard_at = min(self._first_heard_at, now)
        if fades is not None:
            self._fades.append((now, fades))
        self._estimates.append((now, min(max(esn0_db, -30), 30)))

    def hear(self, packet: Packet, now: float) -> bytes:
        """Any packet. Returns the bytes that it adds to the incoming stream, in order."""
        if packet.identity:
            return b""
        if packet.kind == Kind.REPORT and len(packet.body) >= _REPORT.size:
            self._hear_report(packet, now)
        elif packet.kind == Kind.SEGMENT and len(packet.body) >= _SEGMENT.size:
            (self._latest_heard, count), self.heard_at = _SEGMENT.unpack_from(packet.body), now
            start = unwrapped(packet.position, self.incoming.delivered)
            return self.incoming.take(start, packet.body[_SEGMENT.size :][:count])
        return b""

    def _hear_report(self, packet: Packet, now: float) -> None:
        session, number, heard, estimate, flags, length = _REPORT.unpack_from(packet.body)
        whole = unwrapped(packet.position, self.outgoing.acknowledged)
        if self._their_session not in (-1, session) or whole > self.outgoing.sent:
            raise RunError("the other end was restarted in mid-stream, or talks to a third; start both ends again")
        self._their_session, self._latest_heard, self.heard_at = session, number, now
        was_in_touch, self._reported = self._reported_db(now) is not None, None
        if estimate != _NO_ESTIMATE:
            self._past_reports.append(estimate / 8)
            self._reported = now, estimate / 8 - self._fall_db()
        self._they_have_all, self.other_is_done = bool(flags & _HAS_ALL), bool(flags & _IS_DONE)
        self._watch.note_report(bool(flags & _READS_SEGMENTS), bool(flags & _IS_STEADY), bool(flags & _FADES), now)
        if flags & _HAS_LENGTH:
            self.incoming.note_length(length)
        spans = unpacked_spans(packet.body[_REPORT.size :], whole)
        known_to = max([whole, *(stop for _, stop in spans)])
        self.outgoing.note_arrived(whole, spans)
        if flags & _HAS_HEARD:
            heard = self._number - (self._number - heard) % 65536
            if heard != self._answered and was_in_touch:  # After a silence, it may tell of packets from before that.
                self._answered_at = now
            self._answered = heard
            self._judge(heard, known_to if flags & _LIST_IS_CUT else self.outgoing.sent, now)

    def _fall_db(self) -> float:
        """How far a sinking Es/N0 will fall before the next report takes effect, going by the last ones."""
        reports, half = list(self._past_reports), _TREND_REPORTS // 2
        if len(reports) < _TREND_REPORTS:
            return 0.0
        return min(max((sum(reports[:half]) - sum(reports[half:])) / half, 0.0), _MOST_FALL_DB)

    def _judge(self, heard: int, known_to: int, now: float) -> None:
        """Segments up to the packet `heard` have arrived or are lost, as far as the report's list goes."""
        undecided = []
        while self._in_flight and self._in_flight[0][0] <= heard:
            number, span = self._in_flight.popleft()
            if span[1] > known_to:
                undecided.append((number, span))
            else:
                self._watch.note_packet(not self.outgoing.has_arrived(span), now)
                self.outgoing.repeat(span)
        self._in_flight.extendleft(reversed(undecided))
