"""The sections of a study file, and how each is read from its TOML."""

from __future__ import annotations

import datetime
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from ..errors import InputError, check_choice
from ..options import LEVELS

Section = TypeVar("Section", bound=Struct)
Table = dict[str, Any]


class Top(Struct):
    format_version: int = 1
    title: str | None = None
    levels: Any = LEVELS
    position: Any = "long"
    data: Table | None = None
    series: Table = {}
    sampling: Table = {}
    priors: Table = {}
    models: Table = {}
    windows: Table = {}
    sensitivity: Table | None = None
    impulse_response: Table | None = None
    simulations: Table = {}
    output: Table | None = None
    rankings: Table = {}
    likelihood_ratios: Table = {}


class Span(Struct):
    start: str | None = None
    end: str | None = None


class Data(Span):
    source: str | None = None
    realised_variance: str | None = None
    ranges: bool | None = None
    as_given: bool | list[str] = False
    events: str | None = None


class SeriesData(Data):
    models: dict[str, Table] | None = None  # its own arguments for some of the models


class Model(Struct):
    exogenous: str | Table | None = None


class Transitions(Struct):
    """The probabilities of staying on day t, stay + over_t / t."""

    stay: list[float] = []
    over_t: list[float] = []


class Sensitivity(Struct):
    model: str | None = None
    priors: list[str] | None = None


class ImpulseResponse(Struct):
    models: list[str] | None = None
    horizon: int = 30


class SimulatedCase(Struct):
    model: str
    parameters: Table
    days: int = 500


class Output(Struct):
    estimates: list[str] | None = None
    criteria: list[str] | None = None
    selection_before: str | None = None
    plot: list[str] | None = None
    rank_by: list[str] = msgspec.field(default_factory=lambda: ["quantile_loss"])
    portmanteau_lags: int | list[int] | None = None
    block: int | None = None
    sign_tests: bool = False


class FurtherRanking(Struct):
    rank_by: list[str] = msgspec.field(default_factory=lambda: ["quantile_loss"])
    models: list[str] | None = None
    benchmark: str | None = None
    method: str = "robust"
    bootstrap_block: int | None = None


class LikelihoodRatio(Struct):
    models: list[str] | None = None
    series: list[str] | None = None
    # Each holds the arguments in which it differs from the model.
    null: Table = {}
    alternative: Table = {}
    simulations: int = 0


def load(path: Path) -> dict[str, Any]:
    not_utf8 = InputError("the file is not in UTF-8; save it as UTF-8.")
    try:
        content = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise not_utf8 from None
    if "\0" in content:  # UTF-16 or UTF-32 without a byte order mark
        raise not_utf8
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"This is not valid TOML: {error}.") from None


def read(given: Any, section: type[Section], options: Iterable[str] = ()) -> tuple[Section, Table]:
    """A table as its `section`, and those of its keys that are `options` of a function."""
    own = section.__struct_fields__
    keys = [*own, *options]
    values = as_table(given)
    for key, value in values.items():
        check_choice("key", key, keys)
        if key in Span.__struct_fields__ and isinstance(value, datetime.date | int):
            values[key] = str(value)
    try:
        return msgspec.convert(values, section), {x: y for x, y in values.items() if x not in own}
    except msgspec.ValidationError as error:
        raise InputError(f"{str(error).replace('`$.', '`')}.") from None


def as_table(value: Any) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table, with a heading in square brackets, not {value!r}.")
    return dict(value)


def names(
    listed: list[str] | None, known: Iterable[str], default: Iterable[str], what: str = "model"
) -> list[str]:
    return list(
        dict.fromkeys(check_choice(what, x, known) for x in (default if listed is None else listed))
    )


def check_file_name(name: str, taken: Iterable[str]) -> None:
    if not re.fullmatch(r"[\w-]{1,60}", name) or name.lower() in map(str.lower, taken):
        raise InputError("Files are named after it, so use a new name of letters, digits, - and _.")
