"""The entry point. Command modules import heavy libraries inside their functions, so `--help` is quick."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from config.errors import InputError, NonfirmError
from scheduler.cli.shared import EXIT_BAD_INPUT, EXIT_FAILED

COMMANDS = (
    *("demo", "init", "check", "inputs", "plan", "compare", "explain", "replay"),
    *("serve", "status", "history", "override", "replan", "live", "statement", "gateway"),
)


def _app(arguments: list[str]) -> typer.Typer:
    """With only the command that is asked for, or with all if that is not clear."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in set(arguments[:1]) & set(COMMANDS) or COMMANDS:
        app.command(name)(getattr(import_module(f"scheduler.cli.{name}"), name))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"nonfirm {version('nonfirm')}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Export limits for generators on non-firm connections: planned, checked in AC and published over MQTT."""


def main(arguments: list[str] | None = None) -> None:
    # The matrices here are too small to share out, and OpenBLAS's idle threads spin on a core that others need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # the last collection frees nothing that the exit would not
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name from a user's file must not crash a narrow locale
            stream.reconfigure(errors="backslashreplace")
    try:
        _app(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="nonfirm")
    except NonfirmError as error:
        print(error, file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
