"""Progress bars, for those who can see them. A log or a pipe would keep every redrawing."""

from __future__ import annotations

import os
import sys
from typing import Any

from tqdm import tqdm

SETTING = "BAYES_MSGARCH_PROGRESS"  # any value shows them all the same


def is_watched() -> bool:
    at_terminal = getattr(sys.stderr, "isatty", bool)()
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return bool(at_terminal or in_notebook or os.environ.get(SETTING))


def progress_bar(wanted: bool, *arguments: Any, **options: Any) -> tqdm:
    return tqdm(*arguments, **options, disable=not (wanted and is_watched()))
