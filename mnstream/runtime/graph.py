"""A flowgraph: named blocks and their connections, and how they are laid out over sockets."""

import itertools
import os
import re
import secrets
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal

from mnstream.errors import InputError, check_choice, check_count, located, suggest
from mnstream.runtime.block import Block, Port
from mnstream.runtime.checks import Connection, check_graph, count_twins
from mnstream.runtime.control import run_folder
from mnstream.runtime.edges import SILENCE_S, Edge
from mnstream.runtime.keys import Keys
from mnstream.runtime.parameters import changed_parameters
from mnstream.runtime.runner import Assignment
from mnstream.runtime.sockets import LOOPBACK, free_endpoints, full_endpoint
from mnstream.runtime.supervisor import RunResult, Supervisor
from mnstream.support.files import PathLike, check_distinct

Transport = Literal["inproc", "ipc", "tcp"]
Terminal = Block | str | tuple[Block, str]
MAX_BLOCKS, MAX_CONNECTIONS, MAX_WORKERS = 100, 200, 64
FIRST_PORT = 5600


class Flowgraph:
    """Build it with `connect`, then `run` it."""

    def __init__(self, name: str = "flowgraph") -> None:
        self.name = name
        self.blocks: dict[str, Block] = {}
        self._connections: list[Connection] = []
        self._workers: dict[str, int] = {}
        self._hosts: dict[str, str] = {}
        self._file: Path | None = None
        self._variable_of: dict[str, dict[str, str]] = {}  # By block and parameter, in a graph from a file.

    def add(self, name: str, block: Block, *, workers: int | Literal["auto"] = 1, host: str = LOOPBACK) -> Block:
        """Name a block. `host` is where its inputs listen when the graph is split."""
        with located(f'block "{name}"'):
            if not re.fullmatch(r"\w[\w-]{0,63}", name) or name in self.blocks:
                raise InputError("a name is up to 64 letters, digits, _ and -, and no two blocks share one")
            if not isinstance(block, Block) or any(block is other for other in self.blocks.values()):
                raise InputError("give an instance of a Block subclass that is not yet in the graph")
            if len(self.blocks) == MAX_BLOCKS:
                raise InputError(f"a graph is limited to {MAX_BLOCKS} blocks")
            for ports in (block.inputs, block.outputs):
                if not isinstance(ports, tuple | list) or not all(isinstance(port, Port) for port in ports):
                    raise InputError('inputs and outputs are tuples of Port, such as (Port("bits", np.uint8),)')
            if workers == "auto" and block.keeps_state:
                workers = 1
            count = (
                min(os.cpu_count() or 1, 8) if workers == "auto" else check_count("workers", workers, 1, MAX_WORKERS)
            )
            if workers != 1 and (
                block.keeps_state or len(block.inputs) != 1 or block.inputs[0].feedback or not block.outputs
            ):
                raise InputError("it must see every frame in order, so it cannot have several workers; set workers = 1")
            full_endpoint(f"{host}:1")
        self.blocks[name], self._workers[name], self._hosts[name] = block, count, host
        return block

    def connect(self, *chain: Terminal) -> "Flowgraph":
        """Join each block to the next: a block, a name, "name.port" or (block, "port").

        Without a port it is the block's first. A block that has not been added is named after its class.
        """
        if len(chain) < 2:
            raise InputError('a connection needs two blocks, as in "source -> sink"')
        for source, target in itertools.pairwise(chain):
            if len(self._connections) == MAX_CONNECTIONS:
                raise InputError(f"a graph is limited to {MAX_CONNECTIONS} connections")
            self._connections.append(Connection(*self._find(source, "output"), *self._find(target, "input")))
        return self

    def _find(self, terminal: Terminal, side: str) -> tuple[str, Port]:
        if isinstance(terminal, str):
            name, _, wanted = terminal.strip().partition(".")
            check_choice("block", name, self.blocks)
        else:
            block, wanted = terminal if isinstance(terminal, tuple) else (terminal, "")
            name = next((name for name, known in self.blocks.items() if known is block), "") or self._add_unnamed(block)
        ports = {port.name: port for port in getattr(self.blocks[name], f"{side}s")}
        if not ports:
            raise InputError(f'block "{name}" has no {side}; check the direction of the connection')
        if wanted and wanted not in ports:
            raise InputError(f'block "{name}" has no {side} "{wanted}"; {suggest(wanted, ports)}')
        return name, ports[wanted or next(iter(ports))]

    def _add_unnamed(self, block: Block) -> str:
        stem = re.sub(r"(?<=.)(?=[A-Z])", "_", type(block).__name__).lower()
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        name = next(name for name in names if name not in self.blocks)
        self.add(name, block)
        return name

    def check(self) -> None:
        """Raise InputError for an open port, a cycle, or ports that do not fit."""
        with located(self.name):
            check_graph(self.blocks, self._connections)

    def run(
        self,
        transport: Transport = "inproc",
        *,
        only: Iterable[str] | None = None,
        port: int = FIRST_PORT,
        key: PathLike | None = None,
        trust: PathLike | None = None,
        watch: Callable[[RunResult], None] | None = None,
        check: bool = True,
        timeout_s: float = SILENCE_S,
    ) -> RunResult:
        """Run to the end of the stream, or to Ctrl-C: as threads over inproc, or as processes over ipc or tcp.

        `only` runs some of the blocks. Connection i to or from the others uses tcp port `port` + i, and fails
        if the other part is silent for `timeout_s` in mid-stream.
        A failure raises RunError or InputError; with `check=False` it is the result's `error` instead.
        """
        check_choice("transport", transport, ("inproc", "ipc", "tcp"))
        with located(self.name):
            connections = check_graph(self.blocks, self._connections)
            local = list(self.blocks) if only is None else list(dict.fromkeys(only))
            for name in local or [""]:
                check_choice("block", name, self.blocks)
            check_count("port", port, 1, 65536 - len(connections))
            if not timeout_s > 0:
                raise InputError(f"the timeout is {timeout_s} s; give a positive number, or inf")
        running = [self.blocks[name] for name in local]
        check_distinct(
            [self._file, key, trust, *(path for block in running for path in block.files_read())],
            [path for block in running for path in block.files_written()],
        )
        count_twins(self.blocks, connections)
        # Any local user can reach a tcp port, so the edges within a run have a password.
        password = secrets.token_hex(16) if transport == "tcp" else None
        keys = Keys.load(Path(key) if key else None, Path(trust) if trust else None)
        if keys and only is None:
            raise InputError("keys protect the links between parts; give --only too, or set key on a zmq block")
        with run_folder() as folder:
            assignments = {name: Assignment(name, self.blocks[name], self._workers[name], [], []) for name in local}
            inner = (
                free_endpoints(len(connections))
                if transport == "tcp"
                else [f"{transport}://{folder}/{number}" for number in range(len(connections))]
            )
            for number, joined in enumerate(connections):
                remote = not (joined.source in local and joined.target in local)
                endpoint = full_endpoint(f"{self._hosts[joined.target]}:{port + number}") if remote else inner[number]
                guards = (keys, None, timeout_s) if remote else (None, password, timeout_s)
                if joined.source in local:
                    assignments[joined.source].outputs.append(
                        Edge(number, endpoint, joined.output, joined.target, remote, *guards)
                    )
                if joined.target in local:
                    assignments[joined.target].inputs.append(
                        Edge(number, endpoint, joined.input, joined.source, remote, *guards)
                    )
            supervisor = Supervisor(
                list(assignments.values()), len(connections), lambda changes: self._retune(changes, local)
            )
            result = supervisor.run(transport != "inproc", folder, watch)
        if check and result.error:
            raise result.error
        return result

    def _retune(self, changes: dict[str, str], local: list[str]) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
        """A graph without variables offers its blocks' live parameters under their own names."""
        blocks = {name: self.blocks[name] for name in local}
        own_names = {name: {parameter: parameter for parameter in block.live} for name, block in blocks.items()}
        return changed_parameters(self.name, blocks, self._variable_of or own_names, changes)
