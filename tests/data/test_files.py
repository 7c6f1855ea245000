import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.csv
import pytest

import bayes_msgarch as bm
from bayes_msgarch.data.reading import limits

DAYS = pd.bdate_range("2019-12-24", periods=30)
PRICES = np.round(1234.56 + 11.07 * np.sin(np.arange(30)) - 9.5 * np.arange(30), 2)  # crosses 1,000


def table(header="date,close", row="{d:%Y-%m-%d},{p}", number="{:.2f}", marks=",.", end="\n"):
    local = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [
        row.format(d=d, p=number.format(p).translate(local), n=n)
        for n, (d, p) in enumerate(zip(DAYS, PRICES, strict=True))
    ]
    return end.join([header] * bool(header) + rows) + end


def newest_first(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *reversed(rows)])


@pytest.fixture
def read(tmp_path):
    def read(content, reader=bm.read_prices, **options):
        (tmp_path / "file.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return reader(tmp_path / "file.csv", **options)

    return read


def assert_right(prices):
    assert list(prices.index) == list(DAYS)
    assert prices.tolist() == PRICES.tolist()


GERMAN = table("Datum;Eröffnung;Schlußkurs", "{d:%d.%m.%Y};1,5;{p} €", "{:,.2f}", ".,")
RUSSIAN = table("Дата;Откр.;Цена", "{d:%d.%m.%Y};1,5;{p}", "{:,.2f}", " ,")
FORMS = {
    **{
        name: GERMAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "cp1251": RUSSIAN.encode("cp1251"),
    "cp1250": table("Data,Najwyższy,Zamknięcie,Inne", "{d:%Y%m%d},1,{p},2").encode("cp1250"),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "tabs": table("date\tclose", "{d:%Y-%m-%d}\t{p}", "{:,.2f}"),
    "bars": table("date | close", "{d:%Y-%m-%d} | {p}"),
    "spaces": table("date        close", "{d:%Y-%m-%d}   {p}"),
    "sep line": "sep=;\n" + GERMAN,
    "quoted lines": table('"date,close"', '"{d:%Y-%m-%d},{p}"'),
    "dollars": table("Date, Close/Last, Volume", '{d:%m/%d/%Y}, "${p}", 5', "{:,.2f}"),
    "swiss": table("Datum;Kurs", "{d:%d.%m.%y};CHF {p}", "{:,.2f}", "’."),
    "french": table("Date;Ouverture;Clôture", "{d:%d/%m/%Y};1;{p}", "{:,.2f}", "\u202f,"),
    "exponent": table(number="{:.6E}"),
    "kept as text": table(row='="{d:%Y-%m-%d}",\'{p}'),
    "newest first": newest_first(table()),
    "no header": table(""),
    "row numbers": table(",date,SPX", "{n},{d:%Y-%m-%d},{p}"),
    "numeric ticker": table("Date,7203"),
    "adjusted": table("DATE,OPEN,CLOSE,ADJ CLOSE,VOLUME", "{d:%Y-%m-%d},1,2,{p},3"),
    "empty adjusted": table("Date,Close,Adj Close", "{d:%Y-%m-%d},{p},"),
    "quantmod": table('"Index","X.Open","X.Close","X.Adjusted"', '"{d:%Y-%m-%d}",1,2,{p}'),
    "previous close": table("Fecha,Cierre anterior,Cierre,% var.", "{d:%d-%m-%Y},1,{p},0.5%"),
    "title": 'Prices of "ACME", daily\n\nFrom,2019-12-24\nRows,30\n\n' + table() + "\nSource: us\n",
    "dated title": "2020-03-01\n" + table(),
    "offset": ",,,\n,,Report,\n" + table(",,Date,Last", ",,{d:%Y-%m-%d},{p}"),
    "three header rows": table("Price,High,Close\nTicker,^X,^X\nDate,,", "{d:%Y-%m-%d},1,{p}"),
    "total": table() + "Average,1100.5\n",
    "repeated header": table().replace("2020-01-06", "date,close\n# note, 1\n2020-01-06"),
    "two dates": table("Unix,Date,Close", "1577145600000,{d:%Y-%m-%d},{p}"),
    "side by side": table("A,,B,\nDate,Volume,Date,Close", "2001-01-01,5,{d:%Y-%m-%d},{p}"),
}
SPELLINGS = [
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%y",
    "%y-%m-%d",
    "%d-%b-%y",
    "%d%b%Y",
    "%b %d, %Y",
    "%A, %d %B %Y",
    "%Y年%m月%d日",
    "%Y-%m-%dT16:00:00Z",
    "%Y-%m-%d 00:00:00-05:00",
    "%m/%d/%Y 4:00 PM",
]


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, read):
    assert_right(read(FORMS[form]))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_date_spellings(spelling, read):
    text = table(row='"{d:' + spelling + '}",{p}')
    assert_right(read(text))
    assert_right(read(newest_first(text)))


@pytest.mark.parametrize(
    "cell",
    [
        "3. März 2020",
        "3 mars 2020",
        "mar., 3 de marzo de 2020",
        "03 mar 2020",
        "March 3rd, 2020",
        "43893",
        "1583193600",
        "1583193600000",
    ],
)
def test_other_languages_and_counted_dates(cell, read):
    assert read(f'date,close\n"{cell}",5.5\n').index.tolist() == [pd.Timestamp("2020-03-03")]


def test_intraday_times_are_kept_and_old_two_digit_years_lie_in_the_past(read):
    times = read("time,close\n2020-01-02 09:30,1.5\n2020-01-02 4:00 pm,2.5\n").index
    assert times.hour.tolist() == [9, 16]
    assert read("date,close\n12/28/62,1.5\n12/31/62,2\n01/02/63,2.5\n").index[0].year == 1962


def test_it_says_what_it_chose_and_dropped(read, capsys):
    marks = ["null", ".", "", "#N/A N/A", "-", "NaN"]
    gaps = "".join(f"0{n}.03.2020;1;{mark}\n" for n, mark in enumerate(marks, 1))
    text = newest_first(GERMAN + gaps) + "\n" + GERMAN.splitlines()[1] + "\nQuelle: wir"
    prices = read(text.encode("cp1252"))
    assert_right(prices)
    note = capsys.readouterr().err
    assert note == prices.attrs["reading"] + "\n"
    for part in (
        "30 prices, 2019-12-24 to 2020-02-03",
        "'Schlußkurs'",
        "cp1252",
        "semicolons",
        "day first",
        "decimal comma",
        "reversed",
        "6 rows without a value (2020-03-06",
        "1 row with a repeated date",
        "1 row of text",
    ):
        assert part in note
    read(text, quiet=True)
    assert capsys.readouterr().err == ""


THOUSANDS = "Data;Último\n13.01.2020;119.380\n14.01.2020;120.586\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            '"Data","Último","Vol."\n"13.01.2020","119.380","8,73M"\n"14.01.2020","120.586","9,1M"',
            [119380, 120586],
        ),
        ("Data;Último\n13.01.2020;998\n14.01.2020;1.002\n", [998, 1002]),
        ("date,close\n2020-01-13,1.085\n2020-01-14,1.091\n", [1.085, 1.091]),
        ('date,close\n2020-01-13,"0,985"\n2020-01-14,"1,001"\n', [0.985, 1.001]),
        ('date,close\n2020-01-13,"₹1,23,456.5"\n', [123456.5]),
    ],
)
def test_three_digits_after_a_mark_are_judged_by_the_rest_of_the_file(text, expected, read):
    assert read(text).tolist() == expected


TWO = "date,close\n2020-01-02,1.5\n"
AMBIGUOUS = [
    (
        "date,close,adj close\n2020-01-02,1.5,\n2020-01-03,2,1.9\n",
        "adjusted close has 1",
        {"column": "close"},
        [1.5, 2],
    ),
    (
        "date,USD,JPY\n2020-01-02,1.5,2.5\n",
        "several columns.*column='USD' or 'JPY'",
        {"column": "jpy"},
        [2.5],
    ),
    ("2020-01-02,1.5,2.5\n", "column='column 2' or", {"column": 3}, [2.5]),
    (
        "Price,Close,Close,Open\nTicker,A,B,B\nDate,,,\n2020-01-02,1.5,2.5,3\n",
        "column='Close A'",
        {"column": "B"},
        [2.5],
    ),
    ("date,volume\n2020-01-02,7\n", "no column of closing prices", {"column": "volume"}, [7]),
    (
        "date,close\n01/02/2020,1.5\n02/01/2020,2.5\n",
        "day and month is ambiguous.*--date-order",
        {"date_order": "dmy"},
        [2.5, 1.5],
    ),
    (
        "date,value date,close\n2020-01-02,2020-01-06,1.5\n",
        "date_column='date'",
        {"date_column": "date"},
        [1.5],
    ),
    (THOUSANDS, "decimal mark is ambiguous.*--decimal", {"decimal": ","}, [119380, 120586]),
    (
        TWO + "2020-01-02,2.5\n",
        r"duplicate dates.*1.5 at 2020-01-02 \(line 2\).*--duplicates",
        {"duplicates": "last"},
        [2.5],
    ),
    (
        TWO + "2020-01-03,0\n",
        r"2020-01-03 \(line 3\) is 0.*--nonpositive",
        {"nonpositive": "drop"},
        [1.5],
    ),
    (TWO + "2020-01-03,-37.63\n", "is -37.63", {"nonpositive": "drop"}, [1.5]),
    (
        TWO + "2020-01-03,2\n2002-01-06,3\n2020-01-07,4\n",
        "not sorted: 2002-01-06.*--sort",
        {"sort": True},
        [3, 1.5, 2, 4],
    ),
]


@pytest.mark.parametrize(("text", "message", "options", "expected"), AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(text, message, options, expected, read):
    with pytest.raises(bm.InputError, match=message):
        read(text)
    assert read(text, **options).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (bytes(range(256)) * 4, "not a CSV"),
        ("<html><body>2020-01-02,5</body></html>", "not a CSV"),
        (b"BZh91AY&SY", "Unpack"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "damaged, or has a password"),
        (b"PK\x03\x04" + bytes(99), "workbook is damaged"),
        (b"PAR1" + bytes(99), "Parquet file is damaged"),
        (table(number="{:,.2f}"), "Line 2 has 3 fields, but the table has 2"),
        (table().replace("2019-12-24", "2019-12-42"), "Line 2 has '2019-12-42' where a date"),
        (table().replace("2020-01-06", ""), "where a date"),
        (table().replace("2020-02-03", "2020-02-30"), "Line 31"),
        (table().replace("1234.56", "12x4"), "Line 2 has '12x4' where a number"),
        (table().replace("2020-01-06,", '2020-01-06,"'), "quotation mark in line 11"),
        (table("date,close,volume", "{d:%Y-%m-%d},{p},5")[:-6], "cut short"),
        ("date;close\n2020-01-02;1.5\n2020-01-03;1,5\n", "no single decimal mark"),
        ("date,close\n13/01/2020,1.5\n01/14/2020,1.5\n", "no single order"),
        ("date,close\n2020-10-01,1\n2020-11-01,2\n13/01/2020,3\n", "swapped day and month"),
        ("Quarter,close\n2020Q2,1.5\n2020Q1,2.5\n", "where a date"),
        ("date,return\n2020-01-02,-0.5\n", "holds returns, not prices"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 50 else "",
)
def test_what_cannot_be_read_is_refused(content, message, read):
    with pytest.raises(bm.InputError, match=f"file.csv: .*{message}"):
        read(content)


RETURNS = np.round(np.random.default_rng(0).normal(size=30), 2)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,log_return", "{d:%Y-%m-%d},{r}"),
        ("Datum;Rendite", "{d:%d.%m.%Y};{comma} %"),
        ("date,SPX", "{d:%Y-%m-%d},{brackets}"),
        ("returns", "{r}"),
        ("Rendite", "{comma}"),
        ("", "{r}"),
        (",x", "{n},{r}"),
    ],
)
def test_a_column_of_returns_is_taken_as_it_stands(header, row, read):
    rows = [
        row.format(
            d=d,
            r=r,
            n=n,
            comma=str(r).replace(".", ",").replace("-", "−"),
            brackets=f"({-r})" if r < 0 else r,
        )
        for n, (d, r) in enumerate(zip(DAYS, RETURNS, strict=True))
    ]
    found = read("\n".join([header, *rows]), bm.read_returns)
    assert found.tolist() == RETURNS.tolist()
    assert list(found.index) == list(DAYS if "{d" in row else range(30))


def test_prices_come_before_returns_unless_those_are_asked_for(read):
    text = table("Date,Price,Change %", "{d:%Y-%m-%d},{p},-0.{n}%")
    np.testing.assert_allclose(read(text, bm.read_returns), 100 * np.diff(np.log(PRICES)))
    assert read(text, bm.read_returns, holds="returns").iloc[3] == pytest.approx(
        100 * np.log(0.997)
    )
    assert_right(read(table("date,Total Return")))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for n, row in enumerate(rows):
            for at, value in enumerate(row):
                sheet.cell(n + 4, at + 3, value).number_format = (
                    "0.00%"
                    if name == "percent" and at
                    else "General"
                    if not isinstance(value, dt.date)
                    else "yyyy-mm-dd"
                )
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [
        ["X Index"],
        ["Start", dt.date(2019, 1, 1)],
        ["Date", "PX_LAST"],
        *zip(DAYS, PRICES, strict=True),
    ]
    assert_right(bm.read_prices(workbook(tmp_path / "a.xlsx", notes=[["Read me", 1]], data=rows)))
    percent = [["Date", "Return"], *zip(DAYS, RETURNS / 100, strict=True)]
    path = workbook(tmp_path / "b.xlsx", data=rows, percent=percent)
    with pytest.raises(bm.InputError, match="sheet='data' or 'percent'"):
        bm.read_prices(path)
    assert bm.read_returns(path, sheet="percent").tolist() == RETURNS.tolist()


@pytest.mark.parametrize("shape", ["index", "column", "levels"])
def test_parquet(shape, tmp_path):
    frame = pd.DataFrame({"Open": 1.0, "Close": PRICES}, DAYS.tz_localize("Asia/Tokyo"))
    frame.loc[pd.Timestamp("2020-03-02", tz="Asia/Tokyo")] = np.nan
    if shape == "levels":
        frame.columns = pd.MultiIndex.from_product([frame.columns, ["^N225"]])
    (frame.reset_index(names="day") if shape == "column" else frame).to_parquet(
        tmp_path / "a.parquet"
    )
    assert_right(bm.read_prices(tmp_path / "a.parquet"))


def test_files_past_the_limits_are_refused_before_they_are_parsed(read, tmp_path, monkeypatch):
    monkeypatch.setattr(pyarrow.csv, "read_csv", None)
    with pytest.raises(bm.InputError, match="more than 1,000,000 rows"):
        read("1\n" * 1_000_001)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(bm.InputError, match="larger than 100 MB"):
        bm.read_prices(tmp_path / "big.csv")
    pd.DataFrame({"close": np.zeros(1_000_001)}).to_parquet(tmp_path / "long.parquet")
    with pytest.raises(bm.InputError, match="more than 1,000,000 rows"):
        bm.read_prices(tmp_path / "long.parquet")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**21))
    with pytest.raises(bm.InputError, match="larger than 1 MB unpacked"):
        bm.read_prices(tmp_path / "a.xlsx")


def test_a_spoilt_file_gives_a_series_or_a_clear_error_and_spoils_no_other_row(read):
    rng, texts, refused = (
        np.random.default_rng(0),
        [x for x in FORMS.values() if isinstance(x, str)],
        0,
    )
    truth = dict(zip(DAYS, PRICES, strict=True))
    for _ in range(400):
        text = texts[rng.integers(len(texts))]
        at = rng.integers(len(text) // 4, len(text))
        spoilt = text[:at] + rng.choice([*',;"\n-./0x %\t', ""]) + text[at + rng.integers(3) :]
        try:
            prices = read(spoilt, quiet=True)
        except bm.InputError:
            refused += 1
            continue
        assert sum(truth.get(day) == price for day, price in prices.items()) >= 28, spoilt
    assert 50 < refused < 350
