"""A local worker process: reads tasks from its standard input, and answers on its output."""

from __future__ import annotations

import contextlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import BinaryIO


def _answer(task: Callable[[], object], answers: BinaryIO) -> None:
    try:
        answer = pickle.dumps((True, task()))
    except BaseException as error:  # the parent reports it, and goes on
        answer = pickle.dumps((False, f"{type(error).__name__}: {error}"))
    with contextlib.suppress(OSError):
        answers.write(answer)
        answers.flush()


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """The pipes of tasks and of answers, moved to where no task can touch them."""
    nothing = os.open(os.devnull, os.O_RDWR)
    tasks = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # On Windows, importing SciPy hangs for as long as another thread reads the standard input.
    os.dup2(nothing, sys.stdin.fileno())
    # A stray print must not garble an answer. A scheduled job may have no standard error.
    os.dup2(nothing if sys.stderr is None else sys.stderr.fileno(), sys.stdout.fileno())
    return tasks, answers


def serve() -> None:
    tasks, answers = _take_pipes()
    # Tasks run beside this thread, which so sees at once when the parent has gone.
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            task = pickle.load(tasks)
            threading.Thread(target=_answer, args=(task, answers), daemon=True).start()
    os._exit(0)
