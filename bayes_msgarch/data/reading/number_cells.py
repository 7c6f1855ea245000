"""The numbers that a cell may stand for, under either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .vocabulary import MISSING, MISSING_STARTS

MARKS = (".", ",")
_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₽₩₺₿¢]|[A-Z]{3}|GBp|p|zł|kr\.?|Kč|Ft|Fr\.|Rs\.?|руб\.?|円|元)"
_DRESSED = re.compile(
    rf"(?P<before>[-+]?)\s*(?:{_CURRENCY}|%)?\s*(?P<inside>[-+]?)\s*"
    r"(?P<digits>[0-9.,][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?)"
    rf"\s*(?P<after>-?)\s*(?:{_CURRENCY}|%)?"
)
_ACCOUNTED = re.compile(rf"^({_CURRENCY})\s*(\(|-$)")  # a spreadsheet's "$ (5)", and "$ -" for 0
PLAIN = re.compile(r"-?[0-9]+(\.[0-9]{1,2}|\.[0-9]{4,})")
_TYPED = re.compile(r"-?[0-9]+|-?[0-9]\.[0-9]*e[-+][0-9]{2}")  # as a workbook's are written
_LETTER_CODE = re.compile(r"[A-EMPST]|\.[A-Za-z_]")
_SIGNS = str.maketrans("−–’‘", "--''")


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    marks = f"[{thousands}' ]"
    in_lakhs = rf"[1-9]\d?(?:{marks}\d\d)+{marks}\d{{3}}"  # as in India
    grouped = rf"[1-9]\d{{0,2}}(?:{marks}\d{{3}})+|{in_lakhs}"
    return re.compile(rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}

# A cell's values by decimal mark: two if either mark makes sense of it, none if it is no number.
NumberReadings = dict[str, float]


def is_missing(text: str) -> bool:
    text = text.casefold()
    return text in MISSING or text.startswith(MISSING_STARTS)


def is_blank(text: str) -> bool:
    """Whether a cell of numbers has none. CRSP, SAS and Stata write a letter then."""
    return is_missing(text) or bool(_LETTER_CODE.fullmatch(text))


def readings(text: str) -> NumberReadings:
    if PLAIN.fullmatch(text):
        return {".": float(text)}
    if len(text) > 60:
        return {}
    if _TYPED.fullmatch(text):
        return dict.fromkeys(MARKS, float(text))
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = _ACCOUNTED.sub(lambda x: f"({x[1]}" if x[2] == "(" else "0", text)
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


def marks_shown_by(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells point to, bar a stray few. `8,73M` counts too."""
    each = (readings(text.rstrip("KMB")) for text in texts)
    marks = [next(iter(by_mark)) for by_mark in each if len(by_mark) == 1]
    return {mark for mark in MARKS if marks.count(mark) > len(marks) / 5}


def in_bulk(cells: pa.Array, sample: list[str]) -> dict[str, np.ndarray] | None:
    """A column's values by decimal mark, if all its numbers are bare. Otherwise None."""
    shown = marks_shown_by(sample)
    if shown != {"."} and pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    if shown == {","}:
        cells = pc.replace_substring(cells, ",", ".")
    try:
        values = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        has_digit = pc.match_substring_regex(cells, r"\d")
        words = cells.filter(pc.invert(has_digit)).unique().to_pylist()
        if not all(is_blank(x.strip()) for x in words):
            return None
        try:
            values = pc.if_else(has_digit, pc.utf8_trim_whitespace(cells), None).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
    return dict.fromkeys(shown or MARKS, values.to_numpy(zero_copy_only=False))


def jumps(values: np.ndarray) -> bool:
    sizes = np.abs(values[(values != 0) & ~np.isnan(values)])
    return bool((np.abs(np.diff(np.log10(sizes))) > 2).any())
