"""Writes a table as people and their programs save it, in a layout drawn at random."""

import csv
import datetime as dt
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import xlwt

DATES = {
    "%Y-%m-%d": None,
    "%Y%m%d": None,
    "%d.%m.%Y": "dmy",
    "%d/%m/%y": "dmy",
    "%m/%d/%Y": "mdy",
    "%d-%b-%Y": None,
    "%b %d, %Y": None,
    "%Y-%m-%d 00:00:00-05:00": None,
}
TITLES = [
    [["Export für März, ohne Gewähr"]],
    [["Daily report"], [], ["Created", "2021-03-15"], ["Account", "12345"], []],
    [["# written by a script"], ["# version, 2"]],
]
SMALL_PRINT = [
    [[], ["These figures are given without any warranty."]],
    [["Source: the vendor"]],
    [[], ["Page 1 of 1"], ["Prices may be delayed, and are for information only"]],
]


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def save(rng, folder, header, rows):
    """The file's path, and the options that settle what its layout may leave open.

    The `header` is a list of rows. Cells are text, numbers, dates or None.
    """
    form = pick(rng, ["text"] * 7 + ["xlsx", "xls"] + ["parquet"] * (len(header) == 1))
    title = pick(rng, TITLES) if rng.random() < 0.4 else []
    end = pick(rng, SMALL_PRINT) if rng.random() < 0.4 else []
    if len(header) == 1 and len(rows) > 3 and form != "parquet" and rng.random() < 0.15:
        rows = [*rows[:3], [], *header, *rows[3:]]
    page, options = [*title, *header, *rows, *end], {}
    if form == "parquet":
        content = pd.DataFrame(rows, columns=header[0]).to_parquet()
    elif form == "text":
        content, options = _text(rng, page)
    else:
        content = _workbook(form, page, int(rng.integers(3)))
    if (packing := rng.random()) < 0.1:
        content = gzip.compress(content)
    elif packing < 0.2:
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("inner", content)
        content = file.getvalue()
    path = folder / f"saved.{'csv' if form == 'text' else form}"
    path.write_bytes(content)
    return path, options


def _text(rng, page):
    mark, form = pick(rng, ".,"), pick(rng, DATES)
    thousands = pick(rng, ["", "", "," if mark == "." else ".", "\xa0"])
    missing = pick(rng, ["", "", "N/A", "null", "-"])

    def written(cell):
        if isinstance(cell, dt.date):
            return f"{cell:{form}}"
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            text = f"{cell:,.4f}".rstrip("0").rstrip(".")
            return text.translate(str.maketrans({",": thousands, ".": mark}))
        return missing if cell is None else cell

    width = max(map(len, page)) if rng.random() < 0.3 else 0  # as a spreadsheet pads each line
    file = io.StringIO()
    writer = csv.writer(
        file,
        delimiter=pick(rng, ",,;\t|"),
        lineterminator=pick(rng, ["\n", "\r\n"]),
        quoting=pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows([*map(written, row), *[""] * (width - len(row))] for row in page)
    encoding = pick(rng, ["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return file.getvalue().encode(encoding), {"decimal": mark, "date_order": DATES[form]}


def _workbook(form, page, offset):
    file = io.BytesIO()
    if form == "xlsx":
        book = openpyxl.Workbook()
        book.create_sheet("About", 0).append(["This workbook has one sheet of data."])
        write = book["Sheet"].cell
    else:
        book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
        sheet = book.add_sheet("Sheet")

        def write(row, column, cell):
            sheet.write(row - 1, column - 1, cell, *[day] * isinstance(cell, dt.date))

    for n, row in enumerate(page, 1 + offset):
        for at, cell in enumerate(row, 1 + offset):
            if cell is not None:
                write(n, at, cell)
    book.save(file)
    return file.getvalue()
