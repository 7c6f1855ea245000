"""Text files: their encoding and their separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from ...errors import InputError
from . import number_cells
from .grid import SAMPLE_ROWS, Grid, Row, check_size, dated_rows, make_grid
from .options import ReadOptions, option
from .vocabulary import KNOWN, MONTHS, fold

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "cp1253",
    "mac_roman",
    "cp850",
    "gb18030",
    "cp932",
)
_NONE, _SPACES = "\x1f", " "
_SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    _NONE: "",
    _SPACES: "spaces",
}


def _decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:2000]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        name = str(encoding or marked or "utf-8")
        return content.decode(name), name
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try cp1252 or utf-16.") from None
    except UnicodeError:
        if encoding or marked:
            raise InputError(
                f"It is not text in {name}. Check the file, or set {option('encoding')}."
            ) from None

    # Digits are the same in every code page. Only words differ, so the known words decide.
    def known_words(name: str) -> int:
        text = content[:20_000].decode(name, errors="replace")
        words = set(fold(text).split())
        return len(words & KNOWN) + len(words & MONTHS.keys()) + any(sign in text for sign in "€£")

    name = max(_CODE_PAGES, key=known_words)
    return content.decode(name, errors="replace"), name


def _split(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == _SPACES:
        # A time stays with its date.
        lines = (re.sub(r"\s+(?![\s]|\d\d?:\d\d)", "\t", line.strip()) for line in lines)
        separator = "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last = 0
    for row in reader:
        if reader.line_num > last + 1 and any(
            re.search(r"\n.{0,12}\d\W\d+\W\d", cell) for cell in row
        ):
            raise csv.Error(f"a quotation mark in line {last + 1} is not closed")
        yield last + 1, row
        last = reader.line_num


def _merit(text: str, separator: str) -> tuple[int, int, bool]:
    """Rows with a date and a number; failing those, rows of numbers that are as wide as the
    header."""
    try:
        rows = make_grid(itertools.islice(_split(text, separator), SAMPLE_ROWS)).rows
    except csv.Error:
        rows = make_grid(
            itertools.islice(_split(text.replace('"', ""), separator), SAMPLE_ROWS)
        ).rows
    numeric = [any(number_cells.readings(cell) for cell in row) for row in rows]
    widths = Counter(map(len, itertools.compress(rows, numeric)))
    if not widths:
        return 0, 0, False
    width, count = widths.most_common(1)[0]
    fits_header = numeric[0] or len(rows[numeric.index(True) - 1]) == width
    return dated_rows(rows), count * fits_header, width > 1


def from_text(content: bytes, options: ReadOptions) -> Grid:
    check_size(max(content.count(b"\n"), content.count(b"\r")))
    text, encoding = _decode(content, options.encoding)
    if len(re.findall(r"[\0-\x08]", text[:2000])) > len(text[:2000]) / 50 or (
        text.lstrip()[:1] in ("<", "{", "[") and not text.lstrip().startswith(("<TICKER", "<DATE"))
    ):
        raise InputError(
            "It is not a CSV, TSV, xlsx or Parquet file. Save or export it as one of those."
        )
    merits = {separator: _merit(text[:2_000_000], separator) for separator in _SEPARATORS}
    if not any(merit[0] for merit in merits.values()):
        # Without dates, nothing but the header shows that a mark is a separator.
        merits.pop(_SPACES)
        if options.decimal == ",":
            merits.pop(",")
        # A spreadsheet that took each line for one cell has put it in quotes.
        inner = re.sub(r'(?m)^"(.*)"[,;]*\r?$', lambda line: line[1].replace('""', '"'), text)
        unquoted = {x: _merit(inner[:2_000_000], x) for x in ",;\t"} if inner != text else {}
        if any(merit[0] for merit in unquoted.values()):
            text, merits = inner, unquoted
    # Spaces also part the thousands and the words of a date, so they come last.
    separator = max(merits, key=lambda x: (merits[x][0] > 0, x != _SPACES, *merits[x]))
    notes = [f"encoding {encoding}"] * (not encoding.startswith("utf-8"))
    notes += [f"separated by {_SEPARATORS[separator]}"] * (
        separator != "," and merits[separator][2]
    )
    try:
        return make_grid(_split(text, separator), *notes, separator=separator)
    except csv.Error as error:
        raise InputError(
            f"It is not a proper CSV file: {error}. Correct it, or export it again."
        ) from None
