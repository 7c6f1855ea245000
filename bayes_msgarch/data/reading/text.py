"""Text files: their encoding and their separator."""

from __future__ import annotations

import csv
import dataclasses
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from ...errors import InputError
from ...options import ReadOptions
from . import number_cells
from .encoding import decode
from .grid import MAX_CELLS, SAMPLE_ROWS, Grid, Row, check_size, dated_rows, make_grid
from .vocabulary import CLOCK, DATE, fold

_NONE, _SPACES = "\x1f", " "
_SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    _NONE: "",
    _SPACES: "spaces",
}


# Between spaces, quoted words, "Adj Close" and "4:00 PM" each stay together.
_FIELD = r'(?:"[^"]*"|(?i:adj\S* close)|:\d\d [AP]M\b|\S)+'
_TIME = r"(?:\s+\d\d?:\d\d\S*(?: [AP]M\b)?)?"


def _spaced_fields(text: str) -> re.Pattern[str]:
    """The pattern of a spaced field. A time stays with its date, unless the header names it."""
    pairs = itertools.pairwise(map(fold, text[:5000].split()))
    apart = any(first in DATE and second in CLOCK for first, second in pairs)
    return re.compile(_FIELD if apart else _FIELD + _TIME)


def _split(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == _SPACES:
        field = _spaced_fields(text)
        lines = ("\t".join(x.replace("\t", " ") for x in field.findall(line)) for line in lines)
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
    """A separator's score: rows with a date and a number, then numeric rows that fit the header."""
    try:
        rows = make_grid(itertools.islice(_split(text, separator), SAMPLE_ROWS)).rows
    except csv.Error:
        bare = _split(text.replace('"', ""), separator)
        try:
            rows = make_grid(itertools.islice(bare, SAMPLE_ROWS)).rows
        except csv.Error:  # a line is too long to be one field
            rows = []
    numeric = [any(number_cells.readings(cell) for cell in row) for row in rows]
    widths = Counter(map(len, itertools.compress(rows, numeric)))
    if not widths:
        return 0, 0, False
    width, count = widths.most_common(1)[0]
    header = len(rows[numeric.index(True) - 1])
    row_names = separator in ("\t", _SPACES) and header == width - 1  # as R writes them
    fits_header = numeric[0] or header == width or row_names
    return dated_rows(rows), count * fits_header, width > 1


def _evenness(text: str, separator: str) -> tuple[int, int]:
    """A separator's score where all cells may be words: the rows that it cuts alike, and how."""
    try:
        rows = make_grid(itertools.islice(_split(text, separator), SAMPLE_ROWS)).rows
    except csv.Error:
        return 0, 0
    # A date such as "Jan 12, 2024" holds a comma, but a header above it does not.
    widths = Counter(len(row) for row in rows if len(row) > 1)
    named = {len(row) for row in rows if not any(map(number_cells.readings, row))}
    return max(
        ((count, width) for width, count in widths.items() if width in named), default=(0, 0)
    )


def from_text(content: bytes, options: ReadOptions, wordy: bool = False) -> Grid:
    """The text's cells. Unless the table is `wordy`, it is known by its dates and numbers."""
    check_size(max(content.count(b"\n"), content.count(b"\r")))
    text, encoding = decode(content, options["encoding"])
    if len(re.findall(r"[\0-\x08]", text[:2000])) > len(text[:2000]) / 50 or (
        text.lstrip()[:1] in ("<", "{", "[") and not text.lstrip().startswith(("<TICKER", "<DATE"))
    ):
        raise InputError(
            "It is not a CSV, TSV, Excel or Parquet file. Save or export it as one of those."
        )
    if wordy:
        return _grid(text, max((_NONE, *"\t;|,"), key=lambda x: _evenness(text[:2_000_000], x)))
    # Marks that the text lacks all split it alike.
    tried = {x: x if x == _SPACES or x in text or _NONE in text else _NONE for x in _SEPARATORS}
    scores = {x: _merit(text[:2_000_000], x) for x in set(tried.values())}
    merits = {separator: scores[x] for separator, x in tried.items()}
    if not any(merit[0] for merit in merits.values()):
        # Without dates, nothing but the header shows that a mark is a separator.
        spaced = merits.pop(_SPACES)
        if spaced[2] and spaced[1] > 2 * max(merit[1] for merit in merits.values()):
            merits = {_SPACES: spaced}
        if options["decimal"] == ",":
            merits.pop(",", None)
        # A spreadsheet that took each line for one cell has put it in quotes.
        inner = re.sub(r'(?m)^"(.*)"[,;]*\r?$', lambda line: line[1].replace('""', '"'), text)
        unquoted = {x: _merit(inner[:2_000_000], x) for x in ",;\t"} if inner != text else {}
        if any(merit[0] for merit in unquoted.values()):
            text = inner
            merits = unquoted
    # Spaces also part the thousands and the words of a date, so they come last.
    separator = max(merits, key=lambda x: (merits[x][0] > 0, x != _SPACES, *merits[x]))
    notes = [f"encoding {encoding}"] if not encoding.startswith("utf-8") else []
    notes += (
        [f"separated by {_SEPARATORS[separator]}"]
        if separator != "," and merits[separator][2]
        else []
    )
    return _grid(text, separator, *notes)


def _grid(text: str, separator: str, *notes: str) -> Grid:
    if separator != _SPACES:
        bare = re.sub(r'"[^"\n]*"', "", text) if text.count(separator) > MAX_CELLS else ""
        check_size(0, bare.count(separator))
    try:
        grid = make_grid(_split(text, separator), *notes, separator=separator)
    except csv.Error as error:
        raise InputError(
            f"It is not a proper CSV file: {error}. Correct it, or export it again."
        ) from None
    return dataclasses.replace(grid, quoted=text.startswith('"'))
