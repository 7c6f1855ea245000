"""Excel workbooks. openpyxl reads xlsx because it tells which cells are shown as percentages."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from ...errors import InputError, check_choice
from .limits import check_size
from .options import FileOptions
from .sheet import Sheet

_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", rb"http://schemas.openxmlformats.org/\1/2006/"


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
        check_size(rows, cells=cells)


def _check_sheet_sizes(content: bytes, options: FileOptions) -> None:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
    with reader.archive as archive:
        reader.read_manifest()
        reader.read_workbook()
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        for name in _wanted(list(parts), options):
            if parts[name] in archive.namelist():
                with archive.open(parts[name]) as xml:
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


def _xlsx_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # exporters often state too small a range, which would cut the data
    numbered = enumerate(sheet.iter_rows(), 1)
    return ((line, [_shown(cell) for cell in row]) for line, row in numbered if row)


def _wanted(names: list[str], options: FileOptions) -> list[str]:
    if options["sheet"] is None or options["shared"]:
        return names
    return [check_choice("sheet", str(options["sheet"]), names)]


def sheets_of_xlsx(content: bytes, options: FileOptions) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of what it skips, such as styles
            content = _transitional(content)
            _check_sheet_sizes(content, options)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            names = _wanted([x.title for x in book.worksheets], options)
            return [Sheet.of_rows(_xlsx_rows(book[name]), name) for name in names]
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"This workbook is damaged ({error}). Export it again.") from None


def sheets_of_xls(content: bytes, options: FileOptions) -> list[Sheet]:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = []
        for name in _wanted(book.sheet_names, options):
            rows = book.get_sheet_by_name(name, load_merged_cells=False).to_python(
                skip_empty_area=False
            )
            sheets.append(Sheet.of_rows(enumerate(rows, 1), name))
        return sheets
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in its Rust code is no Exception
        raise InputError(
            f"This workbook is damaged, or has a password ({error}). Save it as xlsx or CSV, "
            "without one."
        ) from None
