"""The entry point: turns errors and warnings into single lines and exit codes."""

from __future__ import annotations

import atexit
import errno
import gc
import importlib
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..doubts.readers import COMMAND, read_by
from ..errors import InputError
from ..system.garbage import OBJECTS_BETWEEN_COLLECTIONS
from .parser import PROGRAM, make_parser


def _say(kind: str, message: object) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@cache  # a fit and its forecast may have the same thing to say
def _warn_once(message: str) -> None:
    _say("warning", message)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _warn_once(str(message))


def _prepare_streams() -> None:
    """Makes the streams safe for a scheduled job, where they may lack characters or be missing."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", errors="backslashreplace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _load_libraries() -> None:
    """Imports the libraries, and spares their 500,000 lasting objects all garbage searches."""
    gc.disable()
    importlib.import_module("arviz_stats")  # first, as its import looks through all earlier ones
    importlib.import_module(".actions", __package__)
    gc.freeze()
    gc.enable()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _reader_has_left(error: OSError) -> bool:
    """Whether a reader such as `head` has closed the pipe: an invalid argument, on Windows."""
    as_on_windows = error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and as_on_windows)


@contextmanager
def _progress(anywhere: bool) -> Iterator[None]:
    from ..system.progress import SETTING

    added = anywhere and SETTING not in os.environ
    if added:
        os.environ[SETTING] = "1"
    try:
        yield
    finally:
        if added:
            del os.environ[SETTING]


def _act(arguments: Namespace) -> int | None:
    from . import actions  # only now, so that --help answers at once
    from .flags import Flags

    # Each subcommand is the function of its name in `actions`.
    return getattr(actions, arguments.command)(Flags(arguments))


def main(argv: Sequence[str] | None = None) -> int:
    _prepare_streams()
    try:
        arguments = make_parser().parse_args(argv)
        if argv is None:  # the process is the command's own
            _load_libraries()
        with warnings.catch_warnings(), read_by(COMMAND), _progress("progress" in arguments):
            _warn_once.cache_clear()
            warnings.showwarning = _show_warning
            status = _act(arguments)
        sys.stdout.flush()
    except InputError as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except OSError as error:
        if not _reader_has_left(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status or 0
