"""The entry point: turns errors and warnings into single lines and exit codes."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from .parser import PROGRAM, make_parser


def _say(kind: str, message: object) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = make_parser().parse_args(argv)
        from . import actions  # only now, so that --help answers at once

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = getattr(actions, arguments.command)(arguments)
        sys.stdout.flush()
    except InputError as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status or 0
