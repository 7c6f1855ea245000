"""Vendors' headings, codes, code pages and ways of writing dates."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayes_msgarch as bm
from bayes_msgarch.data.reading import date_numbers

DAYS = pd.bdate_range("2023-01-09", periods=40)
RETURNS = np.round(np.random.default_rng(1).normal(0, 0.012, 40), 6)
CLOSE = np.round(1500 * np.exp(RETURNS.cumsum()), 2)
OPEN = np.round(np.r_[1500, CLOSE[:-1]] + np.cos(np.arange(40)), 2)
RAW = np.where(np.arange(40) < 15, 2 * CLOSE, CLOSE)  # before a split
FIELDS = {
    "d": DAYS,
    "r": RETURNS,
    "o": OPEN,
    "h": np.round(np.maximum(OPEN, CLOSE) + 3, 2),
    "l": np.round(np.minimum(OPEN, CLOSE) - 3, 2),
    "c": CLOSE,
    "raw": RAW,
    "v": np.random.default_rng(2).integers(100_000, 900_000, 40),
    "n": np.arange(1, 41),
}


def table(header, row, step=1, **more):
    fields = FIELDS | more
    rows = [row.format(**{name: x[n] for name, x in fields.items()}) for n in range(40)]
    return "\n".join([header] * bool(header) + rows[::step]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, reader=bm.read_prices, saved_as="utf-8", **options):
        (tmp_path / "file.csv").write_bytes(text.encode(saved_as))
        return reader(tmp_path / "file.csv", quiet=True, **options)

    return read


def assert_right(series, days=DAYS, values=CLOSE):
    assert list(series.index) == list(days)
    assert series.tolist() == list(values)


def since(origin, days=DAYS, unit="D"):
    seconds = (days.to_numpy().astype("M8[s]") - np.datetime64(origin)).astype(np.int64)
    return seconds // 86_400 if unit == "D" else seconds * {"s": 1, "ms": 10**3, "ns": 10**9}[unit]


DATES = {
    "parts": ("Year,Month,Day,Close", "{d.year},{d.month},{d.day},{c}"),
    "parts, day first": ("Tag;Monat;Jahr;Kurs", "{d.day};{d.month};{d.year};{c}"),
    "parts, spelt month": ("yr,mo,dy,SPX", "{d.year},{d:%b},{d.day},{c}"),
    "parts, short year": ("yy,mm,dd,close", "{d:%y,%m,%d},{c}"),
    "parts, as floats": ("year,month,day,close", "{d.year}.0,{d.month}.0,{d.day}.0,{c}"),
    "parts, spaces": ("year mon day rate", "{d:%Y %m %d}  {c}"),
    "parts, date for day": ("Year,Month,Date,Close", "{d.year},{d.month},{d.day},{c}"),
    "parts, no header": ("", "{d:%Y %m %d} {c}"),
    "parts, no header, year last": ("", "{d:%m,%d,%Y},{c}"),
    "parts, unknown language": ("év,hónap,nap,záró", "{d.year},{d.month},{d.day},{c}"),
    "parts beside the date": ("date,year,month,day,SPX", "{d:%F},{d:%Y,%m,%d},{c}"),
    "yymmdd": ("<TICKER>;<DATE>;<TIME>;<CLOSE>", "X;{d:%y%m%d};000000;{c}"),
    "ddmmyy": ("Date,Close", "{d:%d%m%y},{c}"),
    "lost zero": ("Date,Close", "{d.day}{d:%m%Y},{c}"),
    "yymmdd, no header": ("", "{d:%y%m%d},{c}"),
    "with minutes": ("stamp,Close", "{d:%Y%m%d}1730,{c}"),
    "with seconds": ("Date,Close", "{d:%Y%m%d} 173000,{c}"),
    "time apart": ("Date Time Open Close Vol", "{d:%F} 16:00 {o} {c} {v}"),
    "time attached": ("Date Open Close Vol", "{d:%F} 4:00 PM {o} {c} {v}"),
    "dotted time": ("Date,Close", "{d:%d/%m/%Y} 17.30.00,{c}"),
    "sas datetime": ("Date,Close", "{d:%d%b%Y}:16:00:00,{c}"),
    "korean": ("날짜,종가", "{d:%Y년 %m월 %d일},{c}"),
    "r row names": ('"X.Close" "X.Volume"', '"{d:%F}" {c} {v}'),
    "r row numbers": ('"Date" "Closing price"', '"{n}" {d:%F} {c}'),
    "r row names, tabs": ('"DAX"', '"{d:%F}"\t{c}'),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("form", DATES)
def test_ways_to_write_dates(form, step, read):
    assert_right(read(table(*DATES[form], step)))


COUNTS = {
    "excel": since("1899-12-30"),
    "r": since("1970-01-01"),
    "stata": since("1960-01-01"),
    "matlab": since("0000-01-01") + 1,
    "python": [day.toordinal() for day in DAYS],
    "unix": since("1970-01-01", unit="ms"),
}


@pytest.mark.parametrize("name", ["Date", "t", "ts", "open_time", "xyz", "id", ""])
@pytest.mark.parametrize("origin", COUNTS)
def test_counts_are_dates_under_any_heading(origin, name, read, monkeypatch):
    monkeypatch.setattr(date_numbers, "_today", lambda: 20_000)  # in 2024
    text = table(name and f"{name},Close", "{k},{c}", -1, k=COUNTS[origin])
    assert_right(read(text, date_origin=origin))
    assert_right(read(text))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("first", ["1950-03-01", "1969-12-15", "1971-06-01", "2023-01-09"])
def test_unix_time_of_any_age(first, unit, read):
    days = pd.bdate_range(first, periods=40)
    text = table("time,close", "{k},{c}", -1, k=since("1970-01-01", days, unit))
    assert_right(read(text), days)


@pytest.mark.parametrize(
    ("origin", "start", "unit", "days"),
    [
        ("r", "1970-01-01", "D", pd.date_range("2023-01-09", periods=40)),  # no weekends to tell
        ("sas", "1960-01-01", "D", pd.bdate_range("2013-01-09", periods=40)),  # or Sun-Thu in R
        ("stata", "1960-01-01", "D", pd.date_range("1985-01-04", periods=40, freq="7D")),
        ("excel1904", "1904-01-01", "D", pd.bdate_range("2015-01-09", periods=40)),
    ],
)
def test_an_origin_in_doubt_is_asked_for(origin, start, unit, days, read):
    text = table("Date,Close", "{k},{c}", k=since(start, days, unit))
    with pytest.raises(bm.InputError, match=rf"origin .* ambiguous.*{days[0].date()}.*date_origin"):
        read(text)
    assert_right(read(text, date_origin=origin), days)


def test_months_and_years(read):
    months = pd.date_range("2001-01-01", periods=40, freq="MS")  # 200101 could be a day of 2020
    for header, row in [
        ("date,x", "{d:%Y%m},{c}"),
        (",x", "{d:%Y%m},{c}"),
        ("Year,Month,x", "{d.year},{d.month},{c}"),
    ]:
        assert_right(read(table(header, row, -1, d=months)), months)
    years = pd.date_range("1980-01-01", periods=40, freq="YS")
    assert_right(read(table("Year,x", "{d.year},{c}", -1, d=years)), years)


@pytest.mark.parametrize(
    ("header", "row", "stamps"),
    [
        ("time,close", "{k},{c}", 1991.5 + np.arange(40) / 260),
        ("xyz,close", "{k},{c}", 1991.5 + np.arange(40) / 260),
        ("period,close", "2020-W{k:02},{c}", np.arange(1, 41)),
        ("Month,close", "M{k},{c}", np.arange(1, 41)),
        ("jd,close", "{k},{c}", since("1970-01-01") + 2_440_588),
        ("spss,close", "{k},{c}", since("1582-10-14", unit="s")),
        ("xyz,close", "{k},{c}", 45_000 + np.arange(40)),
        ("year,week,close", "2020,{k},{c}", np.arange(1, 41)),
        ("year,doy,close", "{d.year},{d.day_of_year},{c}", DAYS),
        ("month,day,close", "{d.month},{d.day},{c}", DAYS),
    ],
)
def test_what_looks_like_dates_is_never_ignored(header, row, stamps, read):
    with pytest.raises(bm.InputError, match="date_column"):
        read(table(header, row, -1, k=stamps))
    assert_right(read(table(header, row, k=stamps), date_column="none"), range(40))


@pytest.mark.parametrize("header", ["t,close", "Day,close", ",close"])
def test_row_numbers_are_no_dates(header, read):
    assert_right(read(table(header, "{n},{c}")), range(40))


@pytest.mark.parametrize(
    ("plain", "adjusted"),
    [
        *itertools.product(
            ["close"],
            ["adjustedClose", "AdjClose", "ADJUSTEDCLOSE", "closeadj", "close_qfq", "adjprc"],
        ),
        ("4. close", "5. adjusted close"),
        ("Close", "Split-Adjusted Close"),
        ("unadjustedClose", "close"),
        ("Non-adjusted close", "Close"),
        ("Schlusskurs", "Bereinigter Schlusskurs"),
        ("Slotkoers", "Aangepaste slotkoers"),
        ("Clôture", "Clôture ajustée"),
        ("Закрытие", "Скорректированное закрытие"),
        ("終値", "調整後終値"),
        ("收盘价", "后复权收盘价"),
        ("종가", "수정종가"),
    ],
)
def test_the_adjusted_close_wins(plain, adjusted, read):
    assert_right(read(table(f"date,{plain},{adjusted}", "{d:%F},{raw},{c}")))


def test_an_adjusted_close_under_an_unknown_name_is_noticed(read):
    text = table("date,close,pakoreguota", "{d:%F},{raw},{c}")
    with pytest.raises(bm.InputError, match=r"adjusted for splits.*'pakoreguota' or 'close'"):
        read(text)
    assert_right(read(table("date,close,vwap", "{d:%F},{c},{o}")))


@pytest.mark.parametrize("other", ["pre_close", "preclose", "PrevClose", "adjOpen", "前收盘价"])
def test_other_fields_do_not_compete(other, read):
    assert_right(read(table(f"date,{other},close", "{d:%F},{o},{c}")))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "row",
    [
        "{d:%Y.%m.%d},00:00,{o},{h},{l},{c},{v}",
        "{d:%Y%m%d} 000000;{o};{h};{l};{c};0",
        "ABC,{d:%Y%m%d},{o},{h},{l},{c},{v}",
        "{d:%m/%d/%Y}\t{c}\t{o}\t{h}\t{l}",
        "{k},{l},{h},{o},{c},{v}",
        "{k},{o},{c},{h},{l},{v}",
        "{k},{o},{h},{l},{c},{v},{end},{v}",
        "{d:%F},{o},{h},{l},{c},{c},{v}",
    ],
)
def test_bars_without_a_header(row, step, read):
    start = COUNTS["unix"]
    assert_right(read(table("", row, step, k=start, end=start + 86_399_999)))


def test_bars_under_initials_and_series_that_are_no_bars(read):
    assert_right(read(table("v,o,c,h,l,t", "{v},{o},{c},{h},{l},{k}", -1, k=COUNTS["unix"])))
    with pytest.raises(bm.InputError, match="several columns"):
        read(table("", "{d:%F},{o},{a},{b},{c}", a=CLOSE * 2, b=CLOSE / 2))


@pytest.mark.parametrize(
    "title", [",Closing prices,,", "Closing prices", ",,,Close", "Report,,,Last price", "a, b, c"]
)
def test_a_title_names_no_column(title, read):
    text = table(title + "\nDate,DAX,CAC,FTSE", "{d:%F},{o},{c},{h}")
    with pytest.raises(bm.InputError, match="column='DAX' or 'CAC' or 'FTSE'"):
        read(text)
    assert read(text, column="cac").name == "CAC"


@pytest.mark.parametrize(
    "header",
    [
        "Title,Open market price\nDate,KEY",
        '"",KEY\n"",Reference price\nDecimals,4\nUnit,EUR\nLast update,2023-03-04 16:01',
        "Date,KEY\n,in EUR",
        "Series,Close of trading\n\n,KEY",
    ],
)
def test_the_name_of_a_single_series(header, read):
    prices = read(table(header, "{d:%F},{c}"))
    assert_right(prices)
    assert prices.name == "KEY"


def test_a_merged_heading_spans_its_columns(read):
    text = table(",Close,,Open,\nDate,A,B,A,B", "{d:%F},{raw},{c},{o},{o}")
    with pytest.raises(bm.InputError, match="column='Close A' or 'Close B'"):
        read(text)
    assert_right(read(text, column="B"))


@pytest.mark.parametrize(
    "code",
    [
        "B",
        "C",
        ".A",
        "-66.0",
        "-77",
        "-99",
        "-99.9",
        "-999.99",
        "9999",
        "-8888",
        "-1e30",
        "$$ER",
    ],
)
def test_codes_among_returns(code, read):
    cells = [code if n in (0, 7) else r for n, r in enumerate(RETURNS)]
    returns = read(table("PERMNO,date,PRC,RET", "1,{d:%F},{c},{k}", k=cells), bm.read_returns)
    assert_right(returns, DAYS.delete([0, 7]), np.delete(RETURNS, [0, 7]))
    assert "Dropped 2 rows" in returns.attrs["reading"]


@pytest.mark.parametrize("code", ["-999", "-99.99", "99999", "9999.99", "#N/A Invalid Security"])
def test_codes_among_prices(code, read):
    cells = [code if n == 7 else price for n, price in enumerate(CLOSE)]
    assert_right(read(table("date,x", "{d:%F},{k}", k=cells)), DAYS.delete(7), np.delete(CLOSE, 7))


def test_real_values_that_resemble_codes_stay(read):
    percent = np.r_[np.round(100 * RETURNS[1:], 2), -66]
    returns = read(table("date,return", "{d:%F},{k}", k=percent), bm.read_returns)
    assert_right(returns, values=percent)
    prices = np.r_[CLOSE[1:] + 8500, 9999]
    assert_right(read(table("date,close", "{d:%F},{k}", k=prices)), values=prices)


def test_crsp_prices_with_a_midpoint(read):
    signed = np.where(np.arange(40) % 9, CLOSE, -CLOSE)
    assert_right(read(table("PERMNO,date,PRC,RET", "1,{d:%Y%m%d},{k},{r}", k=signed)))


@pytest.mark.parametrize("row", [0, 9, 39])
@pytest.mark.parametrize("separator", ["   ", " ", ";", ","])
def test_a_row_with_other_separators_is_not_lost(separator, row, read):
    lines = table("Date\tOpen\tClose", "{d:%Y%m%d}\t{o}\t{c}").splitlines()
    lines[row + 1] = lines[row + 1].replace("\t", separator)
    assert_right(read("\n".join(lines)))
    lines[row + 1] = lines[row + 1].rsplit(separator, 1)[0]
    with pytest.raises(bm.InputError, match=f"Line {row + 2} is a row of data"):
        read("\n".join(lines))


@pytest.mark.parametrize("remark", ["Market closed", "# a note", "Holiday,-"])
@pytest.mark.parametrize("row", ["{d:%F},{c}", "{k},{c}"])
def test_an_early_remark_hides_no_row(row, remark, read):
    lines = table("Date,Close", row, k=COUNTS["excel"]).splitlines()
    assert_right(read("\n".join([*lines[:3], remark, *lines[3:]])))


def test_a_total_below_dates_in_parts(read):
    assert_right(read(table(*DATES["parts"]) + "Total,22,242,60000.5"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Date,AAPL,LOW", "{d:%F},{c},{o}"), "column='AAPL' or 'LOW'"),
        (table("Trade Date Close Volume", "{d:%F} {c} {v}"), "4 words for 3 columns"),
    ],
    ids=["ticker", "spaces"],
)
def test_layouts_that_mislead_are_refused(text, message, read):
    with pytest.raises(bm.InputError, match=message):
        read(text)


def test_a_table_of_years_below_the_months_is_left_out(read):
    months = pd.date_range("1990", periods=40, freq="MS")
    prices = read(table(",Mkt", "{d:%Y%m},{c}", d=months) + "Annual\n,Mkt\n1990,1.5\n1991,2.5\n")
    assert_right(prices, months)
    assert "without the table in line 44" in prices.attrs["reading"]


def test_a_row_above_the_data_is_reported(read):
    prices = read(table("Date,Close\nToday,1510.25", "{d:%F},{c}", -1))
    assert_right(prices)
    assert "Skipped 1 row of text (line 2)" in prices.attrs["reading"]


def test_a_value_amid_the_data_needs_its_date(read):
    with pytest.raises(bm.InputError, match="Line 3 has 'Tuesday' where a date"):
        read(table("date,close", "{d:%F},{c}").replace("2023-01-10", "Tuesday"))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp932", "データ日付,始値,終値"),
        ("euc_jp", "日付,始値,終値"),
        ("gbk", "日期,开盘价,收盘价"),
        ("big5", "日期,開盤價,收盤價"),
        ("cp949", "일자,시가,종가"),
        ("koi8_r", "Дата,Открытие,Закрытие"),
        ("cp866", "Дата,Открытие,Закрытие"),
        ("cp1253", "Ημερομηνία,Άνοιγμα,Κλείσιμο"),
        ("cp1254", "Tarih,Düşük,Şimdi"),
        ("cp1255", "תאריך,פתיחה,סגירה"),
        ("cp1256", "التاريخ,افتتاح,إغلاق"),
        ("cp850", "Date,Ouverture,Clôture"),
        ("cp1252", "Date,Open,Société Générale"),
        ("cp1251", "Date,Open,Индекс Московской биржи полной стоимости"),
    ],
)
def test_code_pages(encoding, header, read):
    prices = read(table(header, "{d:%F},{o},{c}"), saved_as=encoding)
    assert_right(prices)
    assert prices.name == header.split(",")[-1]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("row", ["{d},{c}", "{d:%F %H:%M %Z},{c}", "{d:%F,%T%z},{c}"])
@pytest.mark.parametrize("first", ["2023-03-11", "2023-11-04"])
def test_hours_survive_a_clock_change(first, row, step, read):
    hours = pd.date_range(first, periods=40, freq="h", tz="America/New_York")
    header = "Date,Time,Close" if "%T" in row else "Datetime,Close"
    assert_right(read(table(header, row, step, d=hours)), hours)


def test_daily_dates_stay_local_across_a_clock_change(read):
    days = pd.bdate_range("2023-03-01", periods=40)
    assert_right(read(table("Date,Close", "{d},{c}", d=days.tz_localize("Europe/Berlin"))), days)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{d:%Y.%m.%d,%H:%M},{o},{h},{l},{c},{v}"),
        ("<DATE>,<TIME>,<CLOSE>", "{d:%y%m%d,%H%M%S},{c}"),
        ("year,month,day,hour,close", "{d:%Y,%m,%d},{d.hour},{c}"),
    ],
)
def test_times_in_a_column_of_their_own(header, row, read):
    hours = pd.date_range("2023-01-31", periods=40, freq="h")
    order = {"date_order": "ymd"} if "DATE" in header else {}
    assert_right(read(table(header, row, -1, d=hours), **order), hours)


def test_a_live_quote_is_no_further_day(read):
    text = table("Date,Close", "{d:%F},{c}") + f"{DAYS[-1]:%F} 16:00:00-05:00,"
    assert_right(read(text + str(CLOSE[-1])))
    with pytest.raises(bm.InputError, match=r"duplicate dates.*line 41.*line 42.*duplicates="):
        read(text + "1400.5")
    assert_right(read(text + "1400.5", duplicates="last"), values=[*CLOSE[:-1], 1400.5])
