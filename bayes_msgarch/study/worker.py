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
    except BaseException as error:  # the study reports it, and goes on
        answer = pickle.dumps((False, f"{type(error).__name__}: {error}"))
    with contextlib.suppress(OSError):
        answers.write(answer)
        answers.flush()


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not garble an answer
    # Tasks run beside this thread, which so sees at once when the study has gone.
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            task = pickle.load(sys.stdin.buffer)
            threading.Thread(target=_answer, args=(task, answers), daemon=True).start()
    os._exit(0)
