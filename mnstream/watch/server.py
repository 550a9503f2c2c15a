"""Serving the page on a thread of its own."""

import asyncio
import logging
import os
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import Any

from aiohttp import web

from mnstream.errors import InputError
from mnstream.runtime.sockets import host_and_port
from mnstream.watch.guards import MOST_BODY_BYTES, MOST_CONNECTIONS, Guard, is_loopback
from mnstream.watch.routes import Routes

_PAGE_IS_OPEN_S, _LAST_LOOK_S = 2.5, 1.2


class PageServer:
    """Takes its port at once, so that a bad one is refused before the graph starts."""

    def __init__(self, address: str) -> None:
        host, port = host_and_port(address)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server(("" if host == "*" else host, port), family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            raise InputError(f"cannot serve the page on {host}:{port}: {cause}; choose another address") from None
        is_local = is_loopback(self._listener.getsockname()[0])
        token = None if is_local else os.environ.get("MNSTREAM_WATCH_TOKEN") or secrets.token_urlsafe(18)
        shown = socket.gethostname() if host in ("*", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{port}/" + (f"?token={token}" if token else "")
        self._guard = Guard(token, port)
        self._routes: Routes | None = None
        self._thread: threading.Thread | None = None

    def start(self, socket_file: Path) -> None:
        """Show the graph that listens on this control socket."""
        self._routes = Routes(socket_file)
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(self._serve(self._routes),), daemon=True
        )
        self._thread.start()

    async def _serve(self, routes: Routes) -> None:
        logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # A malformed request is no news for the user.
        application = web.Application(middlewares=[self._guard.middleware], client_max_size=MOST_BODY_BYTES)
        application.add_routes(routes.table())
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
        await runner.setup()

        def connection() -> Any:
            assert runner.server
            for oldest in runner.server.connections[:-MOST_CONNECTIONS]:
                oldest.force_close()
            return runner.server()

        server = await self._loop.create_server(connection, sock=self._listener)
        await self._closing.wait()
        server.close()
        await runner.cleanup()

    def close(self) -> None:
        """An open page first gets a moment to fetch the last state."""
        if self._routes is None or self._thread is None:
            self._listener.close()
            return
        if time.monotonic() - self._routes.asked_at < _PAGE_IS_OPEN_S:
            time.sleep(_LAST_LOOK_S)
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(2)
        self._routes.close()
