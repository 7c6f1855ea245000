"""Archives, workbooks and their limits."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.csv
import pytest
import xlwt

import bayes_msgarch as bm
from bayes_msgarch.data.reading import limits

PRICES = pd.Series(
    100 + np.arange(30) / 4, pd.bdate_range("2023-01-09", periods=30, name="Date"), name="Close"
)
CSV = PRICES.to_csv().encode()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content)
        return bm.read_prices(tmp_path / "file", quiet=True, **options)

    return read


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def xls(*sheets):
    book = xlwt.Workbook()
    for name in sheets:
        sheet = book.add_sheet(name)
        sheet.write(2, 1, "Date")
        sheet.write(2, 2, 7203)
        for n, (day, price) in enumerate(PRICES.items(), 3):
            sheet.write(n, 1, day, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
            sheet.write(n, 2, price)
    return saved(book)


def xlsx():
    book = openpyxl.Workbook()
    for row in [("Date", "Close"), *PRICES.items()]:
        book.active.append(row)
    return book


FORMATS = {
    "gz": lambda: gzip.compress(CSV),
    "zip": lambda: zipped({"data/": b"", "data/a.csv": CSV, "__MACOSX/data/._a.csv": b"x"}),
    "xls": lambda: xls("a"),
    "zipped xls": lambda: zipped({"a.xls": xls("a")}),
    "gzipped xlsx": lambda: gzip.compress(saved(xlsx())),
}


@pytest.mark.parametrize("form", FORMATS)
def test_formats(form, read):
    assert read(FORMATS[form]()).to_dict() == PRICES.to_dict()


def test_sheets_of_an_xls_workbook(read):
    with pytest.raises(bm.InputError, match="sheet='a' or 'b'"):
        read(xls("a", "b"))
    assert read(xls("a", "b"), sheet="b").name == "7203"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CSV, "b.csv": CSV}), r"2 files \(a.csv, b.csv\)"),
        (zipped({"a.zip": zipped({"a.csv": CSV})}), "another archive"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "unusual method"),
        (gzip.compress(CSV)[:-20], "damaged"),
        (zipped({"a.csv": CSV})[:-30], "damaged"),
        (gzip.compress(b"a" * 200_000), "no rows with numbers"),
        (xls("a")[:1500], "damaged"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_cannot_be_unpacked_is_refused(content, message, read):
    with pytest.raises(bm.InputError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda x: zipped({"a.csv": x})])
def test_a_small_archive_keeps_to_the_limits(pack, read, monkeypatch):
    monkeypatch.setattr(pyarrow.csv, "read_csv", None)  # nothing may be parsed
    with pytest.raises(bm.InputError, match="more than 1,000,000 rows"):
        read(pack(b"1\n" * 1_000_001))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(bm.InputError, match="larger than 1 MB unpacked"):
        read(pack(bytes(2**21)))


def test_only_filled_rows_count_and_they_are_counted_before_parsing(read, monkeypatch):
    book = xlsx()
    book.active.cell(5000, 2).number_format = "0.00"
    monkeypatch.setattr(limits, "MAX_ROWS", 31)
    assert read(saved(book)).to_dict() == PRICES.to_dict()
    monkeypatch.setattr(limits, "MAX_ROWS", 30)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with pytest.raises(bm.InputError, match="more than 30 rows"):
        read(saved(book))
