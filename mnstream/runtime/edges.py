"""The two ends of a connection between blocks: a DEALER that connects and a ROUTER that binds.

Short queues give back-pressure. Messages are numbered, so a lost or repeated one is noticed. The end of a
stream is acknowledged, because closing a socket can lose messages that a slow reader has not yet taken.
Between the parts of a split graph, both ends also say that they are alive, so that silence is a fault.
"""

import contextlib
import secrets
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import zmq

from mnstream.errors import RunError
from mnstream.runtime import wire
from mnstream.runtime.block import Batch, Block, Finished, Port
from mnstream.runtime.clock import AwakeClock
from mnstream.runtime.keys import Keys
from mnstream.runtime.sockets import WatchedSocket

QUEUE_BATCHES = 2
_FEEDBACK_QUEUE_BATCHES = 256
_PEER_GRACE_S = 3.0
_PATIENCE_S = 2.0
_ALIVE_EVERY_S = 0.25
# Lets the last messages leave. It must not be 0 even when a run is stopped: libzmq 4.3.5 aborts the process if a
# socket drops a half-sent message just as its peer closes (session_base.cpp, clean_pipes).
_LINGER_S = 0.3
SILENCE_S = 30.0
SENT, RECEIVED, DONE = range(3)  # For each edge, the supervisor keeps a tally of its batches in each state.


@dataclass(frozen=True)
class Edge:
    """A connection as one of its two blocks sees it."""

    number: int
    endpoint: str
    port: Port  # This end's, with the type and length that the whole graph implies.
    peer: str
    remote: bool  # The peer is in another part of the graph, beyond this supervisor's sight.
    keys: Keys | None = None
    password: str | None = None
    timeout_s: float = SILENCE_S
    # Between two threads the batches wait here, and the socket carries an empty message for each.
    handed: deque[Batch] | None = None


class _End:
    def __init__(self, block: Block, edge: Edge, context: zmq.Context[Any], kind: int, tallies: Any) -> None:
        self.block, self.edge, self._tallies = block, edge, tallies
        self._own_context = zmq.Context() if edge.keys or (edge.password and kind == zmq.ROUTER) else None
        queue = _FEEDBACK_QUEUE_BATCHES if edge.port.feedback else QUEUE_BATCHES
        self.link = WatchedSocket(
            self._own_context or context,
            kind,
            edge.endpoint,
            bind=kind == zmq.ROUTER,
            queue=queue,
            watched=edge.remote,
            keys=edge.keys,
            password=edge.password,
        )
        self.seq = 0
        self.ended = False
        self._said_waiting = self._said_silent = self._peer_knows_alive = False
        self._silence, self._said_alive = AwakeClock(), 0.0

    def say_alive(self) -> None:
        """Tell a peer that understands it that this end is only slow."""
        if self._peer_knows_alive and not self.ended and time.monotonic() - self._said_alive > _ALIVE_EVERY_S:
            self._said_alive = time.monotonic()
            self.tell(wire.control("alive"))

    def check_silence(self, awaited: str) -> None:
        """Say what a long silence is about, and fail when it has lasted the timeout."""
        if not self.edge.remote or self.ended or self.edge.port.feedback:
            return
        silent, timeout_s = self._silence.read(), self.edge.timeout_s
        if silent > timeout_s:
            raise RunError(
                f'block "{self.edge.peer}" has not sent {awaited} for {timeout_s:g} s; start both parts again, with a'
                " longer --timeout if it is only slow"
            )
        if silent > timeout_s / 6 and not self._said_silent:
            self.block.inform(f'waiting up to {timeout_s:g} s for {awaited} from block "{self.edge.peer}"')
        self._said_silent = silent > timeout_s / 6

    def check_peer(self, flowing: bool) -> None:
        """Say so if the peer is late, and fail if it has gone in mid-stream."""
        alone = self.link.alone_for()
        if self.edge.port.feedback or self.ended:
            return
        if flowing and alone > _PEER_GRACE_S:
            raise RunError(
                f'lost block "{self.edge.peer}" at {self.edge.endpoint} in mid-stream; start both parts again'
            )
        if not flowing and alone > _PATIENCE_S and not self._said_waiting:
            self._said_waiting = True
            self.block.inform(f'waiting for block "{self.edge.peer}" at {self.edge.endpoint}')

    def obey_stop(self, header: wire.Header) -> None:
        if header.reason is None:
            raise Finished
        raise RunError(f'the part with block "{self.edge.peer}" stopped: {header.reason[:500]!r}')

    def tell(self, message: bytes) -> None:
        raise NotImplementedError

    def close(self, reason: str | None) -> None:
        if self.edge.remote and not self.ended and not self.edge.port.feedback:
            self.tell(wire.control("stop", reason=reason))
        self.link.close(_LINGER_S)
        if self._own_context:
            self._own_context.term()


class Sender(_End):
    """The upstream end of a connection."""

    def __init__(self, block: Block, edge: Edge, context: zmq.Context[Any], tallies: Any) -> None:
        super().__init__(block, edge, context, zmq.DEALER, tallies)
        self._stream, self._closing = secrets.randbits(31), False

    def say_alive(self) -> None:
        """After its end, a sender repeats that instead."""
        if self.edge.remote and not self._closing and self.link.socket.poll(0):
            self._hear(0)
        if not self._closing:
            super().say_alive()

    def send(self, batch: Batch) -> None:
        """Send a batch, and wait if the queue is full."""
        if (handed := self.edge.handed) is None:
            offer = {"alive": True} if self.edge.remote and not self.edge.port.feedback else {}
            if not self._send(wire.pack(batch, self._stream, self.seq, **offer)):
                return
        else:
            wire.checked_types(batch)
            handed.append(batch)
            if not self._send([b""]):
                handed.pop()
                return
        self.seq += 1
        self._tallies[3 * self.edge.number + SENT] = self.seq

    def _send(self, parts: list[Any]) -> bool:
        """False for feedback that finds no room."""
        if self.edge.port.feedback:
            with contextlib.suppress(zmq.Again):
                self.link.socket.send_multipart(parts, zmq.NOBLOCK)
                return True
            return False
        if self.edge.remote:
            self._hear(0)
        self.link.send(parts, self._while_full, may_doze=self.block._while_waiting is None)
        return True

    def _while_full(self) -> None:
        self.block.sleep(0)
        if self.edge.remote:
            self._hear(0)

    def _hear(self, milliseconds: int) -> None:
        if not self.link.socket.poll(milliseconds):
            self.check_peer(self.link.met)
            return
        try:
            header, _ = wire.unpack(self.link.socket.recv_multipart())
        except wire.Malformed as error:
            self.block.warn(f"ignored a malformed reply from {self.edge.endpoint}: {error}")
            return
        if header.kind == "stop":
            self.obey_stop(header)
        self._silence.reset()
        self._peer_knows_alive |= header.kind == "alive"
        self.ended = header.kind == "ack"

    def end(self) -> None:
        """Say that the stream has ended."""
        self._closing = True
        if not self.edge.port.feedback:
            self._send([wire.control("end", stream=self._stream, seq=self.seq)])

    def await_ack(self) -> None:
        """Wait until the other end has taken everything."""
        self._silence.reset()
        repeat = AwakeClock()
        while not (self.ended or self.edge.port.feedback):
            self.block.sleep(0)
            self._hear(50)
            if not self.link.met:
                self._silence.reset()
            self.check_silence("the acknowledgement of the stream's end")
            if self.edge.remote and not self.ended and repeat.read() > _PATIENCE_S:
                self.tell(wire.control("end", stream=self._stream, seq=self.seq))
                repeat.reset()

    def tell(self, message: bytes) -> None:
        """Send a control message if that takes no waiting."""
        with contextlib.suppress(zmq.Again):
            self.link.socket.send(message, zmq.NOBLOCK)


class Receiver(_End):
    """The downstream end of a connection."""

    def __init__(self, block: Block, edge: Edge, context: zmq.Context[Any], tallies: Any) -> None:
        super().__init__(block, edge, context, zmq.ROUTER, tallies)
        self.faults = {"malformed": 0, "repeated": 0, "lost": 0}
        self._stream: int | None = None
        self._sender = b""
        self._frames = 0

    @property
    def flowing(self) -> bool:
        """Whether a sender has been heard."""
        return self._stream is not None

    def receive(self) -> Batch | None:
        """The waiting message, if it is a good batch."""
        parts: list[Any]
        if self.edge.handed is None:
            address, *frames = self.link.socket.recv_multipart(copy=False)
            sender, parts = address.bytes, [frame.buffer for frame in frames]
        else:
            sender, parts = self.link.socket.recv(), [self.link.socket.recv()]
            if not parts[0]:
                return self._handed_batch(self.edge.handed.popleft())
        try:
            header, batch = wire.unpack(parts)
            if batch is not None:
                self._check_fit(batch)
            self._silence.reset()
            if header.kind == "alive":
                return None
            if header.kind == "ack" or (self.ended and header.kind != "end"):
                raise wire.Malformed(f"a {header.kind} message has no place here")
        except wire.Malformed as error:
            self._count("malformed", f"dropped a malformed message: {error}")
            return None
        if header.kind == "stop":
            self.obey_stop(header)
        counts_again = sender != self._sender and header.seq < self.seq
        if (self._stream not in (None, header.stream) or counts_again) and not self.edge.port.feedback:
            raise RunError(
                f'block "{self.edge.peer}" was restarted in mid-stream, or runs twice; start both parts again'
            )
        self._stream, self._sender = header.stream, sender
        self._peer_knows_alive |= header.alive
        self.say_alive()
        if not self.edge.port.feedback and not self._in_sequence(header):
            return None
        self.seq = header.seq + (batch is not None)
        if batch is None:
            self.ended = True
            self.tell(wire.control("ack"))
            return None
        self._tallies[3 * self.edge.number + RECEIVED] = self.seq
        self._frames += len(batch)
        if "index" not in batch.tags:
            batch.tags["index"] = np.arange(self._frames - len(batch), self._frames)
        return replace(batch, port=self.edge.port.name) if len(batch) else None

    def _handed_batch(self, batch: Batch) -> Batch:
        self.seq += 1
        self._tallies[3 * self.edge.number + RECEIVED] = self.seq
        tags = {name: values if self.block.zero_copy else values.copy() for name, values in batch.tags.items()}
        return Batch(np.ascontiguousarray(batch.data), tags, self.edge.port.name)

    def _check_fit(self, batch: Batch) -> None:
        if problem := misfit(self.edge.port, batch):
            raise wire.Malformed(problem)

    def _in_sequence(self, header: wire.Header) -> bool:
        if header.seq < self.seq and header.kind == "data":
            self._count("repeated", "dropped a repeated message")
            return False
        if header.seq < self.seq:
            raise RunError(
                f'block "{self.edge.peer}" ended its stream after {header.seq:,} messages, but {self.seq:,} have come;'
                " if it was restarted, start both parts again"
            )
        if header.seq > self.seq:
            self.faults["lost"] += header.seq - self.seq
        return True

    def _count(self, fault: str, message: str) -> None:
        self.faults[fault] += 1
        self.block.warn(f'input "{self.edge.port.name}" {message}', self.faults[fault])

    def tell(self, message: bytes) -> None:
        """Send a control message upstream, if there is a sender."""
        if self._sender:
            self.link.socket.send_multipart([self._sender, message], zmq.NOBLOCK)


def misfit(port: Port, batch: Batch) -> str | None:
    """Why a batch cannot pass through a port, or None if it can."""
    if port.dtype is not None and batch.data.dtype != port.dtype:
        return f'port "{port.name}" carries {np.dtype(port.dtype)}, not {batch.data.dtype}'
    if isinstance(port.length, int) and batch.data.shape[1] != port.length:
        return f'port "{port.name}" carries frames of {port.length} items, not {batch.data.shape[1]}'
    return None
