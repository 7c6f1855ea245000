"""Writes the files that the manual's examples read into a new folder, `examples` by default."""

import csv
import sys
from pathlib import Path

import pandas as pd
from arch.data import nasdaq
from skfolio.datasets import load_sp500_dataset

BOOK = """\
ticker,value,group
AAPL,400000,Technology
MSFT,300000,Technology
JPM,250000,Banks
BAC,-150000,Banks
"""


def vendors_export() -> pd.DataFrame:
    """The NASDAQ as a web site would export it: newest first, with American dates and commas."""
    bars = nasdaq.load()
    prices = bars[["Close", "Open", "High", "Low"]].rename(columns={"Close": "Price"})
    table = prices.map("{:,.2f}".format)
    table["Vol."] = (bars["Volume"] / 1e9).map("{:.2f}B".format)
    table["Change %"] = bars["Close"].pct_change().map("{:.2%}".format)
    return table["2014":].iloc[::-1]


def write(folder: Path) -> None:
    (folder / "prices").mkdir(parents=True)
    vendors_export().to_csv(folder / "prices.csv", date_format="%m/%d/%Y", quoting=csv.QUOTE_ALL)
    (folder / "book.csv").write_text(BOOK, encoding="utf-8")
    stocks = load_sp500_dataset()["2019":]
    for ticker in pd.read_csv(folder / "book.csv")["ticker"]:
        stocks[ticker].rename("Adj Close").to_csv(folder / "prices" / f"{ticker}.csv")


if __name__ == "__main__":
    destination = Path(sys.argv[1] if sys.argv[1:] else "examples")
    if destination.exists():
        sys.exit(f"{destination} exists already. Name a new folder.")
    write(destination)
    print(f"Written to {destination}")
