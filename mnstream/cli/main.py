"""The `mnstream` command: finds the subcommand, and turns failures into messages and exit statuses."""

import contextlib
import ctypes
import errno
import gc
import importlib
import io
import logging
import os
import signal
import sys
import threading

import click

from mnstream import __version__
from mnstream.cli.examples import add_examples
from mnstream.errors import InputError, RunError, suggest
from mnstream.support.signals import HANG_UP

JOBS = {
    "Run flowgraphs": ("run", "set", "watch", "sweep", "draw", "blocks", "block", "keys", "grc"),
    "Send and receive": ("send", "receive", "tnc", "devices", "inspect"),
    "Make codes": ("code", "lift", "couple", "design", "expurgate"),
    "Analyse codes": (
        "simulate",
        "threshold",
        "rate",
        "floor",
        "trapping",
        "enumerate",
        "bounds",
        "vectors",
        "plot",
        "paper",
    ),
    "Set up": ("compile",),
}
COMMANDS = tuple(name for names in JOBS.values() for name in names)
INTERRUPTED = 130
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_OBJECTS_PER_COLLECTION = 300_000  # Importing and compiling make many that live on.


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise click.UsageError(f'unknown command "{cmd_name}"; {suggest(cmd_name, COMMANDS)}', ctx)
        command: click.Command = importlib.import_module(f"mnstream.cli.{cmd_name}").command
        add_examples(command, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for job, names in JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(name.ljust(9), self.get_command(ctx, name).get_short_help_str(88)) for name in names]
                )


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@click.version_option(__version__, prog_name="mnstream")
def cli() -> None:
    """Streaming blocks and analysis for rate-adaptive MacKay-Neal codes. SNR is Es/N0 in dB.

    Exit status: 0 done, 1 the job failed or data was lost, 2 bad input, 130 interrupted.
    """


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(f"warning: {record.getMessage()}" if record.levelno >= logging.WARNING else record.getMessage())


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # After a hang-up there is no terminal, and the clean-up must go on.
        print(text, file=sys.stderr)  # Looked up each time, because a live view redirects it.


def execute(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status. Errors become messages."""
    try:
        return int(cli.main(arguments, "mnstream", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        _say("interrupted")
        return INTERRUPTED
    except (InputError, RunError, MemoryError, OSError) as error:
        if os.environ.get("MNSTREAM_TRACEBACK"):
            raise
        _say(f"error: {_worded(error)}")
        return 2 if isinstance(error, InputError) else 1


def _worded(error: Exception) -> str:
    """Files have errors of their own, so a full disk without a name is that of standard output."""
    if isinstance(error, OSError) and error.errno == errno.ENOSPC and error.filename is None:
        return f"cannot write to standard output: {error.strerror}; free some space, or redirect it elsewhere"
    return str(error) or "out of memory"


def keep_freed_memory() -> None:
    """glibc hands each freed batch back to the kernel, and the next one's page faults cost as much as a filter."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            for parameter, size in ((_M_MMAP_THRESHOLD, 1 << 23), (_M_TRIM_THRESHOLD, 1 << 27)):
                ctypes.CDLL(None).mallopt(parameter, size)


def main() -> None:
    """The `mnstream` program."""
    log = logging.getLogger("mnstream")
    log.handlers = [_ToStandardError()]
    log.setLevel(logging.INFO)
    log.propagate = False
    # Nothing here gains from threads inside BLAS, and idle ones spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # Windows would write a code page that has no − or ×.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if signal.getsignal(HANG_UP) != signal.SIG_IGN:  # nohup has asked for it to be ignored.
        signal.signal(HANG_UP, signal.default_int_handler)
    status = execute()
    if status:
        try:
            sys.stdout.flush()
        except OSError:  # Python would report the same failure again on its way out.
            os._exit(status)
    if status and threading.active_count() > 1:  # Do not wait for a thread that is stuck in a block or a kernel.
        os._exit(status)
    gc.freeze()  # A last collection would take a tenth of a second.
    sys.exit(status)
