"""Workers on a Dask cluster. Dask runs a piece again if its worker dies, and a piece depends only on its seed."""

import contextlib
import hashlib
import logging
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from functools import cache
from pathlib import Path
from typing import Any

from mnstream import __version__
from mnstream.errors import InputError, RunError

CONNECT_S = 4.0
WAIT_FOR_WORKERS_S = 15.0
log = logging.getLogger("mnstream")


@cache
def build() -> str:
    """The version, and a digest of the source that counts depend on."""
    digest = hashlib.sha256()
    root = Path(__file__).parents[2]
    for path in sorted(root.rglob("*.py")):
        if path.relative_to(root).parts[0] not in ("blocks", "flowgraphs", "cli"):  # A checkout has two elsewhere.
            digest.update(path.read_text("utf-8").encode())
    return f"{__version__} ({digest.hexdigest()[:8]})"


class _Sealed:
    """Keeps Dask from taking an argument apart in search of futures."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run_piece(expected: str, *sealed: _Sealed) -> _Sealed:
    if build() != expected:  # A worker that joined after the first check.
        raise RunError(_mismatch("a worker", build(), expected))
    function, *args = (each.content for each in sealed)
    return _Sealed(function(*args))


def _same(value: Any) -> Any:
    return value


def _mismatch(worker: str, theirs: str, ours: str) -> str:
    return f"{worker} runs mnstream {theirs}, and this is {ours}; install the same on every worker"


class Cluster:
    """The workers of a Dask scheduler, with the methods of `Workers`."""

    is_local = False

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask; install mnstream with its extra: pip install ".[cluster]"'
            ) from None
        if not re.fullmatch(r"((tcp|tls|ucx|wss?)://)?[\w.:\[\]-]+:[0-9]{1,5}", address):
            raise InputError(f'"{address}" is no scheduler address; write tcp://HOST:8786')
        self._distributed, self._address = distributed, address
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Its tracebacks say less than our messages.
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except OSError as error:
            raise RunError(
                f"no Dask scheduler answers at {address} ({error.__cause__ or error}); start `dask scheduler` there,"
                " or check the address"
            ) from None
        except Exception as error:
            raise RunError(f"cannot use the Dask scheduler at {address}: {type(error).__name__}: {error}") from None
        self._threads, self._counted, self._seen_workers = 0, -1.0, time.monotonic()
        try:
            if not self._count_threads():
                log.info("waiting for a worker at %s", address)
            while not self._count_threads():
                time.sleep(0.1)
            self._check_builds()
        except BaseException:
            self.close()
            raise

    def _check_builds(self) -> None:
        def their_build() -> str:  # Nested, so that it travels by value to a worker without this module.
            try:
                return str(__import__("mnstream.analysis.simulation.cluster", fromlist=["build"]).build())
            except Exception as error:
                return f"not at all ({error})"

        for worker, theirs in self._client.run(their_build, on_error="return").items():
            if isinstance(theirs, Exception):
                raise RunError(f"worker {worker} does not answer: {type(theirs).__name__}: {theirs}; see its log")
            if theirs != build():
                raise RunError(_mismatch(f"worker {worker}", theirs, build()))

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted > 0.5:
            try:
                self._threads = sum(self._client.nthreads(callback_timeout=3 * CONNECT_S).values())
            except Exception:
                raise self._lost() from None
            self._counted = time.monotonic()
        if self._threads:
            self._seen_workers = self._counted
        elif self._counted - self._seen_workers > WAIT_FOR_WORKERS_S:
            raise RunError(
                f"the scheduler has had no workers for {WAIT_FOR_WORKERS_S:g} s; start `dask worker {self._address}`"
            )
        return self._threads

    def _lost(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}; start it again, and repeat the command to resume")

    @property
    def size(self) -> int:
        """How many threads the workers have now."""
        return max(self._count_threads(), 1)

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        """Start a piece of work, and return its future."""
        sealed = [arg if isinstance(arg, self._distributed.Future) else _Sealed(arg) for arg in (function, *args)]
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(_run_piece, build(), *sealed, pure=False)

    def share(self, value: Any) -> Any:
        """As a task, not as scattered data, so that it can be made again when its worker dies."""
        return self.submit(_same, value)

    def result(self, future: Any) -> Any:
        """Wait for a piece's result, and raise its error if it failed."""
        while True:
            try:
                return future.result(timeout=1).content
            except (Exception, CancelledError) as error:
                if future.status == "error":
                    raise self._failure(error) from None
                if not isinstance(error, TimeoutError):
                    self._counted = -1.0
                    self._count_threads()
                    raise RunError(f"the scheduler dropped a piece of work ({error}); repeat the command") from None
                self._count_threads()

    def _failure(self, error: BaseException) -> BaseException:
        """What to raise for a piece of work that failed on a worker."""
        if isinstance(error, self._distributed.KilledWorker):
            return RunError("a piece of work was on several workers when they died; see the workers' logs")
        if type(error).__module__.startswith("mnstream"):
            return error
        return RunError(f"a piece of work failed on a Dask worker: {type(error).__name__}: {error}; see its log")

    def cancel(self, futures: Iterable[Any]) -> None:
        """Drop pieces that are no longer needed."""
        for future in futures:
            future.release()

    def close(self) -> None:
        """Disconnect. The cluster keeps running."""
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)
