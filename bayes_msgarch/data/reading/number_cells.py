"""Numbers, with the decimal mark decided over the whole column."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ...errors import InputError
from .options import option
from .vocabulary import MISSING, MISSING_STARTS

_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₽₩₺₿¢]|[A-Z]{3}|zł|kr\.?|Kč|Ft|Fr\.|Rs\.?|руб\.?|円|元)"
_DRESSED = re.compile(
    rf"(?P<before>[-+]?)\s*(?:{_CURRENCY}|%)?\s*(?P<inside>[-+]?)\s*"
    r"(?P<digits>[0-9.,][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?)"
    rf"\s*(?P<after>-?)\s*(?:{_CURRENCY}|%)?"
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]{1,2}|\.[0-9]{4,})")
_SIGNS = str.maketrans("−–’‘", "--''")


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    marks = f"[{thousands}' ]"
    in_lakhs = rf"[1-9]\d?(?:{marks}\d\d)+{marks}\d{{3}}"  # as in India
    grouped = rf"[1-9]\d{{0,2}}(?:{marks}\d{{3}})+|{in_lakhs}"
    return re.compile(rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}

# A cell's values by decimal mark: two if either mark makes sense of it, none if it is no number.
NumberReadings = dict[str, float]


def is_missing(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    text = cell.casefold()
    return text in MISSING or text.startswith(MISSING_STARTS)


def plain(cell: Any) -> float:
    """A cell's value where the column's mark is not yet known, or NaN. For judging layouts."""
    return next(iter(readings(cell).values()), math.nan)


def readings(cell: Any) -> NumberReadings:
    if not isinstance(cell, str):
        is_number = isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool)
        return dict.fromkeys(_FORMS, float(cell)) if is_number and math.isfinite(cell) else {}
    if len(cell) > 60:
        return {}
    if _PLAIN.fullmatch(cell):
        return {".": float(cell)}
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    bracketed = text.startswith("(") and text.endswith(")")
    match = _DRESSED.fullmatch(text[1:-1] if bracketed else text)
    if match is None:
        return {}
    signs = ("-" if bracketed else "") + match["before"] + match["inside"] + match["after"]
    by_mark = {}
    for mark, form in _FORMS.items():
        if len(signs) <= 1 and form.fullmatch(match["digits"]):
            digits = re.sub(f"[' {',' if mark == '.' else '.'}]", "", match["digits"])
            by_mark[mark] = float(signs + digits.replace(",", "."))
    return {mark: value for mark, value in by_mark.items() if math.isfinite(value)}


def marks_shown_by(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells point to, bar a stray few. `8,73M` counts too."""
    each = (readings(cell.rstrip("KMB")) for cell in cells if isinstance(cell, str))
    counts = Counter(next(iter(by_mark)) for by_mark in each if len(by_mark) == 1)
    return {mark for mark, count in counts.items() if count > counts.total() / 5}


def jumps(values: np.ndarray) -> bool:
    sizes = np.abs(values[values != 0])
    return bool((np.abs(np.diff(np.log10(sizes))) > 2).any())


def decide(
    cells: Sequence[Any], lines: Sequence[int], decimal: str | None, likely: str | None
) -> tuple[np.ndarray, str]:
    """The values and their decimal mark. `likely` is what the rest of the file points to."""
    cell_readings = [readings(cell) for cell in cells]
    for cell, line, options in zip(cells, lines, cell_readings, strict=True):
        if not options:
            raise InputError(
                f"Line {line} has {str(cell)[:40]!r} where a number belongs. Correct or empty that "
                "cell."
            )
    marks = [decimal] if decimal else list(_FORMS)
    candidates = {
        mark: np.array([options[mark] for options in cell_readings])
        for mark in marks
        if all(mark in options for options in cell_readings)
    }
    if not candidates:
        misfits = {
            mark: next(row for row, x in enumerate(cell_readings) if mark not in x)
            for mark in marks
        }
        reasons = [
            f"{cells[row]!r} in line {lines[row]} does not fit {mark!r}"
            for mark, row in misfits.items()
        ]
        raise InputError(
            f"The numbers have no single decimal mark: {', and '.join(reasons)}. Correct them."
        )
    if len(candidates) == 1 or np.array_equal(candidates["."], candidates[","]):
        mark = next(iter(candidates))
        return candidates[mark], mark

    # From 998 to 1.002 is a small step with one mark, and a crash with the other.
    steady = [mark for mark, values in candidates.items() if not jumps(values)]
    chosen = steady[0] if len(steady) == 1 else likely
    if chosen is None:
        row = int(np.argmax(candidates["."] != candidates[","]))
        raise InputError(
            f"The decimal mark is ambiguous: {cells[row]!r} in line {lines[row]} may be "
            f"{candidates['.'][row]:g} or {candidates[','][row]:g}, and nothing else in the file "
            f"tells. Set {option('decimal', '.', ',')}."
        )
    return candidates[chosen], chosen
