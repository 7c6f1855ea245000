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
HOLDINGS = """\
Example Fund: holdings on 28 December 2022

Symbol,Description,Asset class,Quantity,Price,Market value
{}
USD,US dollar cash,Cash,,,"450,000.00"
Total,,,,,"{:,.2f}"
These holdings are invented. The prices are real.
"""
# Apple reports after the close.
EARNINGS = {
    2019: ["01-29", "04-30", "07-30", "10-30"],
    2020: ["01-28", "04-30", "07-30", "10-29"],
    2021: ["01-27", "04-28", "07-27", "10-28"],
    2022: ["01-27", "04-28", "07-28", "10-27"],
    2023: ["02-02"],
}
SHARES = {"AAPL": 9000, "MSFT": 5000, "JPM": 8000, "BAC": -12000, "XOM": 7000, "KO": 15000}


def holdings(prices: pd.Series) -> str:
    values = {name: count * round(prices[name], 2) for name, count in SHARES.items()}
    lines = [
        f'{name},Common stock,Equity,"{count:,}",{prices[name]:.2f},"{values[name]:,.2f}"'
        for name, count in SHARES.items()
    ]
    return HOLDINGS.format("\n".join(lines), sum(values.values()) + 450_000)


def firms_figures(stocks: pd.DataFrame) -> pd.DataFrame:
    """A desk's profits, with the VaR and ES of a year's historical simulation."""
    profits = (stocks[list(SHARES)].pct_change().mean(axis=1) * 5e6).dropna()
    past = profits.shift().rolling(250)
    figures = {
        "Profit": profits,
        "VaR 99%": -past.quantile(0.01),
        "ES 97.5%": -past.apply(lambda x: x.nsmallest(6).mean()),
    }
    return pd.DataFrame(figures).round()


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
    reports = [f"AAPL,{year}-{day},after close\n" for year, x in EARNINGS.items() for day in x]
    (folder / "earnings.csv").write_text(
        "".join(["ticker,date,time\n", *reports]), encoding="utf-8"
    )
    stocks = load_sp500_dataset()["2019":]
    (folder / "holdings.csv").write_text(holdings(stocks.iloc[-1]), encoding="utf-8")
    firms_figures(stocks).to_csv(folder / "figures.csv")
    for ticker in SHARES:
        stocks[ticker].rename("Adj Close").to_csv(folder / "prices" / f"{ticker}.csv")


if __name__ == "__main__":
    destination = Path(sys.argv[1] if sys.argv[1:] else "examples")
    if destination.exists():
        sys.exit(f"{destination} exists already. Name a new folder.")
    write(destination)
    print(f"Written to {destination}")
