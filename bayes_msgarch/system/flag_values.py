"""Turns the text after a flag into an option's value."""

from __future__ import annotations

from argparse import ArgumentTypeError
from typing import Any


def one_or_list(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def number_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def refit(text: str) -> int | str | None:
    if text.lower() == "auto":
        return "auto"
    if text.lower() in ("none", "never"):
        return None
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not auto, none or a number of days")
    return int(text)


def assignment(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        if "," not in value:
            return name, float(value)
        return name, [None if x.lower() in ("", "none") else float(x) for x in value.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is not like nu=6, beta=,0.5 by regime, or transition=,,0,1 by row"
        ) from None


def limit(text: str) -> tuple[str, str, Any]:
    place, value = assignment(text)
    name, _, side = place.rpartition(".")
    if side not in ("lower", "upper") or not name:
        raise ArgumentTypeError(f"{text!r} is not like gamma.lower=-1 or nu.upper=50")
    return name, side, value


def heading(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not like name=Symbol")
    return role, name or None


def shocks(text: str) -> dict[str, float | str]:
    moves: dict[str, float | str] = {}
    for shock in text.split(","):
        name, _, move = shock.rpartition("=")
        try:
            if move.lower().endswith(("bp", "bps")):  # which only a yield takes
                moves[name] = f"{float(move.lower().rpartition('b')[0]):+g}bp"
            else:
                moves[name] = float(move[:-1]) / 100 if move.endswith("%") else float(move)
        except ValueError:
            raise ArgumentTypeError(f"{text!r} is not like SPY=-0.2,TLT=5%,US10Y=+100bp") from None
    return moves
