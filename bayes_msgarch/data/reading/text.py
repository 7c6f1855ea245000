"""Delimited text. Arrow parses it all, and leaves each cell as text."""

from __future__ import annotations

import codecs
import itertools
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import InputError
from . import limits
from .options import FileOptions, option
from .sheet import AROUND, VALUES, Sheet, kind_of
from .vocabulary import CLOCK, DATE, fold

_NONE, _SPACES = "\x1f", " "
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", _SPACES: "spaces"}
# Digits and lone signs such as £ would mislead the detection, so it sees only lines with words.
_WITH_FOREIGN_WORDS = re.compile(rb"\0|[@-\xff][\x80-\xff]|[\x80-\xff][@-\xff]")
# Between spaces, quoted words, "Adj Close" and "4:00 PM" each stay together.
_FIELD = r'(?:"[^"]*"|(?i:adj\S* close)|:\d\d [AP]M\b|\S)+'
_TIME = r"(?:\s+\d\d?:\d\d\S*(?: [AP]M\b)?)?"
_JUDGED_LINES = 8


def sheet_of_text(content: bytes, options: FileOptions) -> Sheet:
    rows = content.count(b"\n") or content.count(b"\r")
    limits.check_size(rows)
    content, encoding = _in_utf8(content, options["encoding"])
    content = content if b"\n" in content else content.replace(b"\r", b"\n")
    top = content[:2000].decode(errors="ignore").lstrip()
    is_markup = top[:1] in ("<", "{", "[") and not top.startswith(("<TICKER", "<DATE"))
    if is_markup or len(re.findall(r"[\0-\x08]", top)) > len(top) / 50:
        raise InputError(
            "It is not a CSV, TSV, Excel or Parquet file. Save or export it as one of those."
        )
    separator, score = _separator(content, options)
    # A spreadsheet that took each line for one cell has put it in quotes.
    if (
        top.startswith('"')
        and (found := _separator(_unquoted(content[:100_000]), options))[1] > 4 * score
    ):
        content, separator = _unquoted(content), found[0]
    notes = [] if encoding.lower().startswith("utf-8") else [f"encoding {encoding}"]
    if separator in _NAMES:
        notes.append(f"separated by {_NAMES[separator]}")
    sheet = _parsed(content, separator, rows)
    return replace(sheet, notes=tuple(notes), quoted=top.startswith('"'))


def _unquoted(content: bytes) -> bytes:
    return re.sub(rb'(?m)^"(.*)"[,;]*\r?$', lambda line: line[1].replace(b'""', b'"'), content)


def _in_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    if encoding is None and content.isascii() and b"\0" not in content[:100]:
        return content, "utf-8"
    import chardet

    lines = filter(_WITH_FOREIGN_WORDS.search, content.split(b"\n"))
    words = b"\n".join(itertools.islice(lines, 50))
    name = str(encoding or chardet.detect(words, empty_input_encoding="cp1252")["encoding"])
    try:
        text = content.decode(name, "strict" if encoding else "replace")
    except (LookupError, UnicodeError):
        if encoding is None:  # which is no text at all
            return b"\0", name
        raise InputError(
            f"It is not text in {name}. Check the file, or set {option('encoding', 'cp1252')} or "
            "another."
        ) from None
    return text.removeprefix("\ufeff").encode(), codecs.lookup(name).name


def _separator(content: bytes, options: FileOptions) -> tuple[str, int]:
    """The mark that leaves the most of some lines in dates and numbers, and how much that is."""
    lines = [x[:500].decode(errors="ignore") for x in content[:200_000].splitlines()[:100]]
    with_digits = [x for x in lines if re.search(r"\d", x)]
    sample = with_digits[:: 1 + len(with_digits) // _JUDGED_LINES]
    text = "\n".join(sample)
    is_plain = lines and lines[0] not in with_digits and not re.search(r'[\t;|"]', text)
    if is_plain and {x.count(",") for x in sample} == {lines[0].count(",") or None}:
        return ",", len(text)

    def score(separator: str) -> int:
        cells = sample
        if separator != _NONE:
            parts = _cut(_prepared(text.encode(), separator), separator)
            cells = [x for _, table in parts for column in table for x in column.to_pylist() if x]
        return sum(len(x) + 1 for cell in cells if kind_of(x := cell.strip(AROUND)) in VALUES)

    # "0,52" is one number, unless a header has commas too, or it starts as a date does.
    has_commas = any("," in x and x not in with_digits for x in lines) or re.match(r"\d{5,},", text)
    order = [",", _NONE] if has_commas and options["decimal"] != "," else [_NONE, ","]
    scores = {x: score(x) for x in ["\t", ";", "|", *order] if x in text or x == _NONE}
    best = max(scores, key=scores.__getitem__)
    # Spaces also part the thousands and the words of a name, so they must be far ahead.
    may_be_ahead = _SPACES in text and 2 * scores[best] < len(text)
    if may_be_ahead and (spaced := score(_SPACES)) > max(2 * scores[best], len(text) / 4):
        return _SPACES, spaced
    return best, scores[best]


def _prepared(content: bytes, separator: str) -> bytes:
    """The text, with what keeps a quotation mark from opening its cell taken out."""
    if separator == _SPACES:
        is_filled = np.frombuffer(content, np.uint8) > ord(" ")
        limits.check_size(cells=int(np.count_nonzero(is_filled[1:] > is_filled[:-1])))
        text = content.decode()
        pairs = itertools.pairwise(map(fold, text[:5000].split()))
        has_clock = any(first in DATE and second in CLOCK for first, second in pairs)
        fields = re.compile(_FIELD if has_clock else _FIELD + _TIME)
        return "\n".join(_NONE.join(fields.findall(x)) for x in text.splitlines()).encode()
    if b'"' in content and (b' "' in content or b'="' in content):
        mark = re.escape(separator.encode())
        return re.sub(rb"(?m)(^|" + mark + rb')(?: +|=)"', rb'\1"', content)
    return content


def _cut(
    content: bytes, separator: str, width: int = 0, rows: int = 0
) -> list[tuple[np.ndarray, pa.Table]]:
    """The rows' numbers and cells, for each width that they have. The usual width comes first."""
    delimiter = _NONE if separator == _SPACES else separator
    if not width:
        middle = content.rfind(b"\n", 0, len(content) // 2) + 1
        line = re.compile(rb"\s*([^\r\n]*)").match(content, middle)
        width = re.sub(rb'"[^"]*"', b"", line[1] if line else b"").count(delimiter.encode()) + 1
    limits.check_size(rows, width)
    others: dict[int, dict[int, str]] = defaultdict(dict)

    def set_aside(row: Any) -> str:
        others[row.actual_columns][row.number] = row.text
        return "skip"

    names = [str(at) for at in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content or b"\n"),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=2**30, column_names=names),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    aside = np.array([number for texts in others.values() for number in texts], dtype=int)
    count = len(table) + len(aside)
    limits.check_size(count, max([width, *others]))
    parts = [(np.delete(np.arange(1, count + 1), aside - 1), table)]
    for other, texts in others.items():
        (_, cells), *_ = _cut("\n".join(texts.values()).encode(), separator, other)
        parts.append((np.array(list(texts)), cells))
    return parts


def _parsed(content: bytes, separator: str, rows: int) -> Sheet:
    parts = _cut(_prepared(content, separator), separator, rows=rows)
    lines, table = parts[0]
    widths = np.full(len(lines), table.num_columns)
    if len(parts) > 1:
        usual = max(parts, key=lambda part: len(part[0]))[1].num_columns
        parts = [x for part in parts for x in _split_again(*part, usual)]
        order = np.argsort(np.concatenate([numbers for numbers, _ in parts]))
        widths = np.concatenate([np.full(len(x), x.num_columns) for _, x in parts])[order]
        table = pa.concat_tables([x for _, x in parts], promote_options="default")
        table, lines = table.take(order), np.arange(1, len(order) + 1)
    columns = [x.chunk(0) if x.num_chunks == 1 else x.combine_chunks() for x in table.columns]
    if b'"' in content and content.rstrip().count(b"\n") >= len(lines):
        lines = _physical_lines(columns, lines, separator)
    sheet = Sheet(columns, lines, separator=separator, widths=widths)

    blank = np.ones(len(lines), dtype=bool)
    for column in columns:
        blank &= np.asarray(pc.equal(pc.utf8_trim(column, AROUND), "").fill_null(True))
        if not blank.any():
            return sheet
    return sheet.only(np.flatnonzero(~blank))


def _split_again(
    numbers: np.ndarray, table: pa.Table, usual: int
) -> list[tuple[np.ndarray, pa.Table]]:
    """The rows, with those set right that were typed with other separators than the rest."""
    mended: dict[int, list[str]] = {}
    for n, text in enumerate(table[0].to_pylist() if table.num_columns == 1 < usual else ()):
        # Between spaces all must be values, or a title would pass for a row.
        for marks, most_words in ((r"\s*[\t;|]\s*", 1), (r"\s+", 0), (r"\s*,\s*", 1)):
            cells = re.split(marks, (text or "").strip())
            if len(cells) == usual and sum(kind_of(x) not in VALUES for x in cells) <= most_words:
                mended.setdefault(n, cells)
    if not mended:
        return [(numbers, table)]
    kept = np.delete(np.arange(len(numbers)), list(mended))
    columns = {str(at): list(x) for at, x in enumerate(zip(*mended.values(), strict=True))}
    return [(numbers[kept], table.take(kept)), (numbers[list(mended)], pa.table(columns))]


def _physical_lines(columns: list[pa.Array], lines: np.ndarray, separator: str) -> np.ndarray:
    """The rows' first lines, where some cells have several. One that holds rows is refused."""
    mark = re.escape(separator)
    a_row = rf"\n.{{0,12}}\d\W\d+\W\d|\n.*{mark}[-$ ]*[\d.]+({mark}|\r?\n|$)"
    breaks = np.zeros(len(lines), dtype=int)
    swallowed = np.zeros(len(lines), dtype=bool)
    for column in columns:
        breaks += np.asarray(pc.count_substring(column, "\n").fill_null(0))
        swallowed |= np.asarray(pc.match_substring_regex(column, a_row).fill_null(False))
    lines = lines + breaks.cumsum() - breaks
    if swallowed.any():
        raise InputError(
            f"It is not a proper CSV file: a quotation mark in line {lines[swallowed.argmax()]} is "
            "not closed. Correct it, or export it again."
        )
    return lines
