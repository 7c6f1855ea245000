"""The package's errors and warnings, and the checks on plain options that raise them."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Bad data, options or files. The message names the cause and the remedy."""


class SeveralSeriesError(InputError):
    """A file holds several series where one was asked for."""


class ConvergenceWarning(UserWarning):
    """The chains do not yet describe the posterior. `code` names the kind of doubt."""

    code: str = ""


class DataWarning(UserWarning):
    """Something in the data shapes the result. `code` names the kind of doubt."""

    code: str = ""


def listed(items: list[str], most: int = 5) -> str:
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")


def did_you_mean(value: Any, names: list[str]) -> str:
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def unknown(what: str, value: Any, known: Iterable[str]) -> InputError:
    names = list(known)
    hint = did_you_mean(value, names)
    return InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(names)}.")


def check_choice(what: str, value: Any, known: Iterable[str]) -> str:
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise unknown(what, value, names)
    return value


def check_count(what: str, value: Any, least: int, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{what} must be a whole number {span}, not {value!r}.")
    return int(value)


def check_seed(value: Any) -> int:
    """A seed that can be recorded: the one given, one from a NumPy generator, or a fresh one."""
    import numpy as np  # the command imports this module before it parses --help

    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(2**31))
    return check_count("random_seed", value, 0, 2**63 - 1)


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Puts the place in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
