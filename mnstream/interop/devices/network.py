"""TCP connections to the servers that stand for a radio."""

import socket

from mnstream.errors import InputError, RunError
from mnstream.runtime.sockets import full_endpoint, host_of

CONNECT_S = 5.0


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    """From HOST:PORT or a port, which is on loopback."""
    address = address.strip().rstrip("/")
    if default_port and not address.rpartition(":")[2].isdigit():
        address = f"{address or '127.0.0.1'}:{default_port}"
    port = address.rpartition(":")[2]
    if port.isascii() and port.isdigit() and not 0 < int(port[:9]) < 65536:
        raise InputError(f"port {port[:20]} does not exist; give one from 1 to 65535")
    try:
        endpoint = full_endpoint(address)
        return host_of(endpoint), int(endpoint.rpartition(":")[2])
    except (InputError, ValueError):
        raise InputError(f'"{address}" is no address; write HOST:PORT') from None


def connect(place: tuple[str, int], program: str) -> socket.socket:
    """A connection to a server that should be running."""
    try:
        return socket.create_connection(place, CONNECT_S)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(
            f"cannot reach {program} at {place[0]}:{place[1]}: {cause}; start it, or check the address"
        ) from None
