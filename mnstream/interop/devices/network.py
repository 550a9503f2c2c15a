"""TCP connections to the servers that stand for a radio."""

import socket

from mnstream.errors import RunError

CONNECT_S = 5.0


def connect(place: tuple[str, int], program: str) -> socket.socket:
    """A connection to a server that should be running."""
    try:
        return socket.create_connection(place, CONNECT_S)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(
            f"cannot reach {program} at {place[0]}:{place[1]}: {cause}; start it, or check the address"
        ) from None
