"""The entry point."""

import atexit
import gc
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from io import StringIO, TextIOWrapper
from typing import Any

from ..exceptions import DopplermapError, DopplermapWarning, recording, warn
from ..runs.settings import parse


@contextmanager
def _talking(args: Namespace) -> Iterator[None]:
    """Send the log to the standard output and each warning, once, to the standard error."""
    logger, told, warned = logging.getLogger("dopplermap"), *map(logging.StreamHandler, (sys.stdout, sys.stderr))
    told.addFilter(lambda record: record.levelno < logging.WARNING)
    warned.setLevel(logging.WARNING)
    if args.verbose:
        told.setFormatter(logging.Formatter("[%(asctime)s] %(message)s", "%H:%M:%S"))
    level, handlers, shown = logger.level, logger.handlers, set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    logger.handlers = [*handlers, told, warned]
    logger.setLevel(logging.WARNING if args.quiet else logging.DEBUG if args.verbose else logging.INFO)
    try:
        with warnings.catch_warnings(), redirect_stdout(StringIO()) if args.quiet else nullcontext():
            warnings.simplefilter("always", DopplermapWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.handlers = handlers
        logger.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for a user's mistake."""
    # The matrices are small, and threads that wait for work slow the sampler down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # the process is this command's alone
        # corner would load ArviZ, which takes seconds and which no command needs.
        sys.modules.setdefault("arviz", None)  # type: ignore[arg-type]
        # Searching for garbage costs a second during the imports, and another at the exit.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, TextIOWrapper):  # a target's name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with recording(muted=True) as cautions:
            args = parse(sys.argv[1:] if argv is None else argv)
        room = __package__ if find_spec(f"{__package__}.{args.command}") else "dopplermap.runs"
        command = import_module(f"{room}.{args.command}")  # astropy takes over warnings on import
        with _talking(args):
            for message in cautions:
                warn(message)
            status = command.run(args)
        return status if isinstance(status, int) else 0
    except BrokenPipeError:
        return 1
    except (DopplermapError, OSError) as error:
        print(f"dopplermap: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        print(" ".join(["dopplermap: interrupted.", *getattr(stop, "__notes__", ())]), file=sys.stderr)
        return 130
