import numpy as np
import pytest

import bayes_msgarch as bm


def write(tmp_path, text):
    (tmp_path / "prices.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / "prices.csv"


@pytest.mark.parametrize(
    "text",
    [
        "date,close\n2020-01-02,100\n2020-01-03,110.5\n",
        '\ufeffDate , Close\r\n2020-01-02,"100"\r\n2020-01-03, 110.5\r\n\r\n',
        "date,close\n2020-01-03,110.5\n2020-01-02,100",
        "Date,Open,Close,Adj Close\n2020-01-02,1,2,100\n2020-01-03,1,2,110.5\n",
        "SPX,date\n100,2020-01-02 00:00:00-05:00\n110.5,2020-01-03 00:00:00-04:00\n",
    ],
)
def test_plain_files(text, tmp_path):
    prices = bm.read_prices(write(tmp_path, text))
    assert {str(date): x for date, x in prices.items()} == {
        "2020-01-02 00:00:00": 100,
        "2020-01-03 00:00:00": 110.5,
    }
    assert bm.read_returns(tmp_path / "prices.csv").tolist() == pytest.approx([100 * np.log(1.105)])


def test_a_column_of_returns_is_taken_as_it_is(tmp_path):
    path = write(tmp_path, "date,return,other\n2020-01-02,-0.5,7\n2020-01-03,0.25,8\n")
    assert bm.read_returns(path).tolist() == [-0.5, 0.25]
    assert bm.read_prices(path, "Other").tolist() == [7, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        (b"\xff\xfed\x00", "not a CSV file"),
        ("date;close\n2020-01-02;100\n", "needs a date column"),
        ("date,close\n2020-01-02,1,000.5\n", "Line 2 .* has 3 fields"),
        ("date,close\n02/01/2020,100\n", "Line 2 .* a date like"),
        ("date,close\n2020-01-02,100\n2020-01-03,\n", r"Line 3 .*2020-01-03.* a number"),
        ("date,a,b\n2020-01-02,1,2\n", "several columns .a, b.*--column"),
        ("date,close\n2020-01-02,1\n2020-01-02,2\n", "duplicate dates, first 2020-01-02"),
        ("date,close\n2020-01-03,1\n2020-01-02,2\n2020-01-06,2\n", "not sorted"),
        ("date,close\n2020-01-02,1\n2020-01-03,-2\n", "price at 2020-01-03 is -2"),
    ],
)
def test_bad_files(text, message, tmp_path):
    with pytest.raises(bm.InputError, match=message):
        bm.read_returns(write(tmp_path, text))
