"""The `circuitsyn` program: runs a command, and turns errors and Ctrl-C into messages."""

import atexit
import gc
import io
import json
import sys
import warnings
from functools import partial
from typing import Any

from circuitsyn.cli.interrupts import answering_ctrl_c
from circuitsyn.errors import CircuitsynError, ModelWarning
from circuitsyn.ledger import recording

OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from circuitsyn.cli.app import app

    return app


def _show_warning(usual: Any, shown: set[str], message: Any, *details: Any) -> None:
    if not isinstance(message, ModelWarning):
        usual(message, *details)
    elif str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        arguments = sys.argv[1:]
        # Imports make a million objects that live on, and the collector would search them again and again.
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # µ and × must not end a run on an ASCII terminal
    try:
        with answering_ctrl_c(), recording(), warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning, set())
            from circuitsyn.cli.app import app  # late, so that Ctrl-C is answered while it loads

            app(arguments, prog_name="circuitsyn")
    except CircuitsynError as error:
        if "--json" in arguments:
            print(json.dumps({"error": str(error)}))
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
