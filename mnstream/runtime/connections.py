"""What ZeroMQ does not tell about a connection: what is still unsent, and what the peer is."""

import contextlib
import fcntl
import os
import re
import socket
import struct
import termios

_PROBE_S = 0.5
FOREIGN = "not ZeroMQ"
# ZMTP 3.0's greeting, with the NULL mechanism (https://rfc.zeromq.org/spec/23).
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_MECHANISM = slice(12, 32)


def unsent_bytes(descriptor: int) -> int:
    """What the peer's host has not acknowledged over tcp, or the peer has not read over ipc. Linux only."""
    try:
        return int(struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0])
    except OSError:
        return 0


def unanswered_for(descriptor: int) -> float:
    """Seconds since a tcp peer's host last answered, if it owes an answer; otherwise 0.

    TCP_USER_TIMEOUT, which ZeroMQ calls TCP_MAXRT, would also drop a peer that is merely slow to read.
    """
    with contextlib.suppress(OSError, AttributeError, struct.error), socket.socket(fileno=os.dup(descriptor)) as copy:
        info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 64)
        retransmits, probes, last_ack_ms = struct.unpack_from("2xBB52xI", info)
        # A host that is there answers a probe of its closed window before the next is sent.
        return last_ack_ms / 1000 if retransmits or probes > 1 else 0.0
    return 0.0


def kind_of_peer(endpoint: str) -> str | None:
    """The socket type, or else the security mechanism, that a listener announces; or FOREIGN."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    with contextlib.suppress(OSError):
        if endpoint.startswith("ipc://"):
            probe = socket.socket(socket.AF_UNIX)
        else:
            probe = socket.create_connection((host.strip("[]"), int(port)), _PROBE_S)
        with probe:
            probe.settimeout(_PROBE_S)
            if endpoint.startswith("ipc://"):
                probe.connect(endpoint.removeprefix("ipc://"))
            probe.sendall(_GREETING)
            heard = b""
            while len(heard) < 1024 and (piece := probe.recv(1024)):
                heard += piece
                if heard[0] != _GREETING[0]:
                    return FOREIGN
                if heard[_MECHANISM].startswith(b"CURVE"):
                    return "CURVE"
                if found := re.search(rb"Socket-Type\0\0\0(.)([A-Z]+)", heard, re.DOTALL):
                    return found[2][: found[1][0]].decode()
    return None
