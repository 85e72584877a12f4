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

from ..exceptions import DopplermapError, DopplermapWarning, recording, warn
from ..runs.settings import parse

_USER_ERROR = 2  # as argparse has it
_INTERRUPTED = 130  # as shells report Ctrl-C
# New objects between searches for garbage. A short run then needs only one or two.
_GARBAGE_THRESHOLD = 200_000
# corner and dynesty load these if they are installed, which can take seconds. No command needs them.
_UNUSED_PACKAGES = ("arviz", "h5py")


@contextmanager
def _printing_log(args: Namespace) -> Iterator[None]:
    """Send the log to the standard output, and its warnings to the standard error."""
    progress = logging.StreamHandler(sys.stdout)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    if args.verbose:
        progress.setFormatter(logging.Formatter("[%(asctime)s] %(message)s", "%H:%M:%S"))
    problems = logging.StreamHandler(sys.stderr)
    problems.setLevel(logging.WARNING)

    logger = logging.getLogger("dopplermap")
    old_level = logger.level
    old_handlers = logger.handlers
    logger.handlers = [*old_handlers, progress, problems]
    logger.setLevel(logging.WARNING if args.quiet else logging.DEBUG if args.verbose else logging.INFO)
    try:
        with redirect_stdout(StringIO()) if args.quiet else nullcontext():
            yield
    finally:
        logger.handlers = old_handlers
        logger.setLevel(old_level)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print each warning once, in one line."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DopplermapWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Savings that are safe only where the process is this command's alone."""
    for name in _UNUSED_PACKAGES:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    # Modules live to the end, so a search for garbage among them, now or later, is a second wasted.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_GARBAGE_THRESHOLD)
        gc.enable()
        atexit.register(gc.freeze)


def _run(argv: Sequence[str] | None) -> int:
    with recording(muted=True) as cautions:
        args = parse(sys.argv[1:] if argv is None else argv)
    package = __package__ if find_spec(f"{__package__}.{args.command}") else "dopplermap.runs"
    with _quick_imports() if argv is None else nullcontext():
        command = import_module(f"{package}.{args.command}")  # astropy takes over warnings on import
    with _printing_log(args), _printing_warnings():
        for message in cautions:
            warn(message)
        status = command.run(args)
    return status if isinstance(status, int) else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for a user's mistake."""
    # The matrices are small, and threads that wait for work slow the sampler down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, TextIOWrapper):  # a target's name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(argv)
    except BrokenPipeError:
        return 1
    except (DopplermapError, OSError) as error:
        print(f"dopplermap: error: {error}", file=sys.stderr)
        return _USER_ERROR
    except KeyboardInterrupt as stop:
        print(" ".join(["dopplermap: interrupted.", *getattr(stop, "__notes__", ())]), file=sys.stderr)
        return _INTERRUPTED
