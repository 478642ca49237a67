"""The `jais` command."""

import contextlib
import gc
import os
import signal
import sys
import threading
from typing import Annotated, Any

import jax
import typer
import typer.core

from jais._version import __version__
from jais.cli.cache import enable_cache
from jais.cli.calibrate import calibrate
from jais.cli.output import abandon_output, tell
from jais.cli.price import price
from jais.cli.risk import risk
from jais.io.messages import InputError, JobError


class _BareFlags:
    """Typer would show `<bool>` after a flag that takes no value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for flag in (each for each in parameters if getattr(each, "is_flag", False)):
            flag.metavar = ""
        return parameters


class _Group(_BareFlags, typer.core.TyperGroup): ...


class _Command(_BareFlags, typer.core.TyperCommand): ...


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=_Command)(price)
app.command(cls=_Command)(risk)
app.command(cls=_Command)(calibrate)


@app.callback()
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Adaptive importance sampling: prices and risk with error bars."""


def execute(arguments: list[str]) -> int:
    """Run a command line, and return its exit code: 0, 1 for flags under `--strict`, 2 for unusable input.

    It is 3 if another process of the job has failed.
    """
    if "--version" in arguments:
        print(f"jais {__version__}")
        return 0
    try:
        app(arguments or ["--help"], prog_name="jais")
    except InputError as error:
        tell(f"jais: {error}")
        return 2
    except JobError as error:
        tell(f"jais: {error}")
        return 3
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def main() -> None:
    """The entry point, which owns the process and so may configure JAX."""
    jax.config.update("jax_enable_x64", True)
    # Tracing makes millions of objects and few cycles, so the collector would only slow it.
    gc.set_threshold(200_000, 50, 50)
    enable_cache()
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    # Only the main thread handles signals, and it could not while it compiled. So another does the work.
    codes: list[int] = []
    threading.stack_size(2**26)
    worker = threading.Thread(target=lambda: codes.append(execute(sys.argv[1:])))
    worker.start()
    while worker.is_alive():
        worker.join(0.1)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # Do not wait for a compilation whose result is no longer wanted.
    os._exit(codes[0] if codes else 70)


def _stop(number: int, frame: object) -> None:
    abandon_output()
    os._exit(128 + number)
