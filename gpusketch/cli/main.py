"""Runs the command, and turns a user's mistake into one line."""

import os
import signal
import sys
import warnings
from contextlib import suppress
from contextvars import copy_context
from typing import NoReturn

import typer

from gpusketch.cli.app import make_app
from gpusketch.cli.terminal import complain
from gpusketch.errors import SketchError, SketchWarning, in_command

# Typer has its own copy of Click in some versions, and exports this base class in none.
_UsageError = typer.BadParameter.__mro__[1]


def main() -> NoReturn:
    for stop in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(stop) != signal.SIG_IGN:  # As under nohup.
            signal.signal(stop, signal.default_int_handler)  # So that drafts are removed.
    status = run(sys.argv[1:])
    if status:
        # A reader may still be waiting on a pipe, and a normal exit would wait for it.
        with suppress(OSError, AttributeError):
            sys.stderr.flush()
        os._exit(status)
    sys.exit(0)


def run(arguments: list[str]) -> int:
    if sys.stdout is None:
        complain("error", "standard output is closed; send it to a file or to /dev/null")
        return 1
    return copy_context().run(_run, arguments)


def _run(arguments: list[str]) -> int:
    in_command.set(True)
    chosen = next((word for word in arguments if not word.startswith("-")), "")
    with warnings.catch_warnings():
        warnings.simplefilter("default", SketchWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
        try:
            app = make_app(chosen)
            status = app(arguments or ["--help"], "gpusketch", standalone_mode=False)
            sys.stdout.flush()
            return int(status or 0)
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except BrokenPipeError:
            return 141
        except (SketchError, MemoryError, ImportError) as error:
            complain("error", str(error) or "out of memory")
        except OSError as error:
            name = f"{error.filename}: " if error.filename is not None else ""
            complain("error", f"{name}{error.strerror or error}")
        except Exception as error:
            if not isinstance(error, _UsageError):
                raise
            complain("error", f"{error.format_message().rstrip('.')}; see --help")  # type: ignore[attr-defined]
            return 2
    return 2 if chosen == "diff" else 1  # There, 1 says that the tables differ.
