"""The entry point."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from importlib import import_module
from io import StringIO
from typing import Any

from ..exceptions import DopplermapError, DopplermapWarning
from .arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for a user's mistake."""
    args = build_parser().parse_args(argv)
    # The matrices are small, and threads that wait for work slow the sampler down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logger, handler = logging.getLogger("dopplermap"), logging.StreamHandler(sys.stdout)
    level, shown = logger.level, set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        command = import_module(f"{__package__}.{args.command}")  # astropy takes over warnings on import
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING if args.quiet else logging.INFO)
        with warnings.catch_warnings(), redirect_stdout(StringIO()) if args.quiet else nullcontext():
            warnings.simplefilter("always", DopplermapWarning)
            warnings.showwarning = show
            return command.run(args) or 0
    except BrokenPipeError:
        return 1
    except (DopplermapError, OSError) as error:
        print(f"dopplermap: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("dopplermap: interrupted", file=sys.stderr)
        return 130
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
