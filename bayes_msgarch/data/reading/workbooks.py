"""Excel workbooks. openpyxl reads xlsx because it tells which cells are shown as percentages."""

from __future__ import annotations

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from typing import IO, Any

from ...errors import InputError, unknown
from ...options import ReadOptions
from .grid import SAMPLE_ROWS, Grid, Row, check_size, dated_rows, make_grid
from .options import option

_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", rb"http://schemas.openxmlformats.org/\1/2006/"
Sheet = Callable[[], Iterable[tuple[int, Row]]]  # gives the numbered rows, from the top


def _check_sheet_size(xml: IO[bytes]) -> None:
    """Refuses too large a sheet by counting its filled rows and cells, far faster than parsing."""
    rows = 0
    cells = 0
    rest = b""
    while chunk := xml.read(2**22):
        *pieces, rest = (rest + chunk).split(b"row>")
        rest = rest[-(2**22) :]
        rows += sum(b"v>" in piece or b"is>" in piece for piece in pieces)
        cells += (chunk.count(b"v>") + chunk.count(b"is>")) // 2
        check_size(rows, cells)


def _check_sheet_sizes(content: bytes, wanted: str | None) -> None:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
    with reader.archive as archive:
        reader.read_manifest()
        reader.read_workbook()
        for sheet, link in reader.parser.find_sheets():
            if link.target in archive.namelist() and (wanted is None or str(wanted) == sheet.name):
                with archive.open(link.target) as xml:
                    _check_sheet_size(xml)


def _transitional(content: bytes) -> bytes:
    """A Strict Open XML workbook under the usual namespaces, which alone openpyxl knows."""
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        if "_rels/.rels" not in source.namelist() or _STRICT not in source.read("_rels/.rels"):
            return content
        memory = io.BytesIO()
        with zipfile.ZipFile(memory, "w") as target:
            for name in source.namelist():
                part = source.read(name).replace(b' conformance="strict"', b"")
                target.writestr(name, re.sub(re.escape(_STRICT) + rb"(\w+)/", _USUAL, part))
    return memory.getvalue()


def _shown(cell: Any) -> Any:
    """A cell's value as shown: one formatted as a percentage holds a hundredth of that."""
    percentage = isinstance(cell.value, int | float) and "%" in cell.number_format
    # A sign in quotes or after a backslash is only printed.
    if percentage and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{100 * cell.value:.12e}%"
    return cell.value


def _xlsx_rows(sheet: Any) -> Iterable[tuple[int, Row]]:
    sheet.reset_dimensions()  # exporters often state too small a range, which would cut the data
    numbered = enumerate(sheet.iter_rows(), 1)
    return ((line, [_shown(cell) for cell in row]) for line, row in numbered if row)


def from_xlsx(content: bytes, options: ReadOptions) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of what it skips, such as styles
            content = _transitional(content)
            _check_sheet_sizes(content, options["sheet"])
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {x.title: functools.partial(_xlsx_rows, x) for x in book.worksheets}
            return _chosen_sheet(dict(sheets), options)
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"This workbook is damaged ({error}). Export it again.") from None


def _xls_rows(book: Any, name: str) -> Iterable[tuple[int, Row]]:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for line, row in enumerate(rows, 1):
        # The format has no whole numbers, but a ticker or a year is one.
        yield line, [int(x) if isinstance(x, float) and x.is_integer() else x for x in row]


def from_xls(content: bytes, options: ReadOptions) -> Grid:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: functools.partial(_xls_rows, book, name) for name in book.sheet_names}
        return _chosen_sheet(dict(sheets), options)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in its Rust code is no Exception
        raise InputError(
            f"This workbook is damaged, or has a password ({error}). Save it as xlsx or CSV, "
            "without one."
        ) from None


def _chosen_sheet(sheets: dict[str, Sheet], options: ReadOptions) -> Grid:
    name = _only_filled(sheets) if options["sheet"] is None else str(options["sheet"])
    if name not in sheets:
        raise unknown("sheet", options["sheet"], sheets)
    return make_grid(sheets[name](), f"sheet {name!r}")


def _only_filled(sheets: dict[str, Sheet]) -> str:
    if len(sheets) == 1:
        return next(iter(sheets))
    tops = {name: make_grid(itertools.islice(x(), SAMPLE_ROWS)).rows for name, x in sheets.items()}
    filled = [name for name, rows in tops.items() if dated_rows(rows) > 1] or [
        name for name, rows in tops.items() if rows
    ]
    if len(filled) > 1:
        raise InputError(
            f"Several sheets hold data. Choose one with {option('sheet', *filled[:8])}."
        )
    return (filled or list(sheets))[0]
