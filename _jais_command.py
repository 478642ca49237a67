"""Starts the `jais` command. It lies outside the package, whose import takes a second or more to load JAX."""

import gc
import signal


def main() -> None:
    # Until the command has its own handler there is nothing to clean up, so Ctrl-C needs no traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Imports make many objects and no garbage.
    gc.disable()
    from jais.cli.main import main as command

    gc.freeze()
    gc.enable()
    command()
