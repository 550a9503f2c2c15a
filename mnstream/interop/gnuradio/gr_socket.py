"""One of GNU Radio's ZeroMQ sockets: it waits for its peer, connects again, and names a peer that does not fit."""

from typing import Any

import zmq

from mnstream.runtime.block import Caller
from mnstream.runtime.clock import AwakeClock
from mnstream.runtime.connections import FOREIGN, kind_of_peer
from mnstream.runtime.keys import Keys
from mnstream.runtime.sockets import WatchedSocket, foreign_peer

PATIENCE_S = 2.0
_RECONNECT_S = 0.5
_HANDSHAKE_WITHIN_S = 10.0
# A DEALER talks to a REP as a REQ does, and may ask again after a restart.
_SOCKETS = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP, "pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}
_RECEIVING = ("pull", "sub", "req")
_PATTERN_FOR = {
    "PUSH": "pull",
    "PUB": "sub",
    "XPUB": "sub",
    "REP": "req",
    "PULL": "push",
    "SUB": "pub",
    "REQ": "rep",
    "DEALER": "rep",
}


class GrSocket:
    """`pattern` is this end's: push, pub, rep, pull, sub or req."""

    def __init__(
        self,
        caller: Caller,
        endpoint: str,
        pattern: str,
        *,
        bind: bool,
        queue: int,
        keys: Keys | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.caller, self.endpoint, self.pattern, self._is_encrypted = caller, endpoint, pattern, keys is not None
        self._context: zmq.Context[Any] = zmq.Context()
        try:
            self.link = WatchedSocket(
                self._context,
                _SOCKETS[pattern],
                endpoint,
                bind=bind,
                queue=queue,
                watched=True,
                keys=keys,
                options=options,
            )
        except BaseException:
            self._context.term()
            raise
        self._said_alone, self._retry, self._handshake = False, AwakeClock(), AwakeClock()
        self._last_mismatch: str | None = None
        self._departures_probed = 0

    def alone_for(self) -> float:
        """Seconds without a peer. Says so once when that lasts."""
        alone = self.link.alone_for()
        if alone > PATIENCE_S and not self._said_alone:
            state = "lost its peer; waiting again" if self.link.met else "waiting for a peer"
            self.caller.inform(f"{state} at {self.endpoint}")
        self._said_alone = alone > PATIENCE_S or (self._said_alone and not self.link.met)
        if alone or self.link.met or self.link.bound:
            self._handshake.reset()
        elif self._handshake.read() > _HANDSHAKE_WITHIN_S:
            raise foreign_peer(self.endpoint)
        return alone

    def keep_connecting(self) -> None:
        """ZeroMQ gives up on a peer that broke the protocol, or is of the wrong type. Name that, and try again."""
        if self.link.bound or not (self.link.alone_for() and self.link.departures):
            self._retry.reset()
        elif self._retry.read() > _RECONNECT_S:
            if not self.link.met and self.link.departures > self._departures_probed:
                self._departures_probed = self.link.departures
                self._name_mismatch()
            self.link.reconnect()
            self._retry.reset()

    def _name_mismatch(self) -> None:
        kind = kind_of_peer(self.endpoint)
        if kind == FOREIGN:
            raise foreign_peer(self.endpoint)
        if kind is None or kind == self._last_mismatch:
            return
        self._last_mismatch = kind
        if kind == "CURVE" and not self._is_encrypted:
            self.caller.warn(f"{self.endpoint} is encrypted; set key and trust")
        elif kind != "CURVE" and self._is_encrypted:
            self.caller.warn(f"{self.endpoint} is not encrypted; give it keys, or leave key empty here")
        elif kind != "CURVE" and _PATTERN_FOR.get(kind) != self.pattern:
            fitting = _PATTERN_FOR.get(kind)
            same_way = fitting and (fitting in _RECEIVING) == (self.pattern in _RECEIVING)
            cure = f"set pattern={fitting}" if same_way else "check the endpoint"
            self.caller.warn(
                f"{self.endpoint} is a {kind} socket, which does not talk to the pattern {self.pattern}; {cure}"
            )

    def close(self) -> None:
        """Queued messages get a moment to leave."""
        self.link.close(linger_s=0.2)
        self._context.term()
