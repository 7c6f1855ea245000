"""Writes the files that the manual's examples read into a new folder, `examples` by default."""

import csv
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, vix
from skfolio.datasets import load_sp500_dataset, load_sp500_index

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
FUND = """\
Example Fund: holdings on 31 December 2018. These holdings are invented.

Symbol,Type,Sector,Quantity,Price,Multiplier,Currency,Underlying,Strike,Expiry,\
Volatility,Duration,Convexity,Delta exposure
AAPL,stock,Technology,90000,,,USD,,,,,,,
MSFT,stock,Technology,25000,,,USD,,,,,,,
JPM,stock,Banks,20000,,,USD,,,,,,,
BAC,stock,Banks,-50000,,,USD,,,,,,,
MSFT  190215C00105000,call,Technology,-150,2.10,,USD,,,,,,,
Index put,put,Hedges,12,,100,USD,SPX,2400,2019-03-15,VIX,,,
Index future,future,Hedges,-15,,50,USD,SPX,,,,,,
Treasury 2028,bond,Rates,2000000,101.50,,USD,US10Y,,,,8.4,80,
Oil swap,swap,Energy,,,,USD,XOM,,,,,,600000
EUR,cash,Currencies,1000000,,,EUR,,,,,,,
Euro hedge,forward,Currencies,-600000,,,,EURUSD,1.16,,,,,
USD,cash,Cash,800000,,,USD,,,,,,,
"""
LIMITS = """\
measure,by,group,limit
VaR 99%,,,3%
ES 97.5% 10d,,,10%
gross exposure,,,200%
net exposure,sector,,60%
VaR 99%,sector,Banks,"75,000"
"""


def fund_prices() -> pd.DataFrame:
    """Real stocks, the S&P 500 and VIX. The yield and the exchange rate are simulated."""
    prices = load_sp500_dataset().loc["2015":"2018", ["AAPL", "MSFT", "JPM", "BAC", "XOM"]]
    prices = prices.assign(SPX=load_sp500_index(), VIX=vix.load()["vix"])
    noise = np.random.default_rng(0).standard_t(6, (2, len(prices)))
    rates = (noise[0] * 0.03 + prices["SPX"].pct_change().fillna(0) * 1.5).cumsum()
    euros = np.exp(noise[1].cumsum() * 0.004)
    return prices.assign(US10Y=rates - rates.iloc[-1] + 2.7, EURUSD=euros / euros[-1] * 1.145)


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
    (folder / "fund").mkdir()
    fund_prices().round(4).to_csv(folder / "fund" / "prices.csv")
    (folder / "fund" / "holdings.csv").write_text(FUND, encoding="utf-8")
    (folder / "fund" / "limits.csv").write_text(LIMITS, encoding="utf-8")


if __name__ == "__main__":
    destination = Path(sys.argv[1] if sys.argv[1:] else "examples")
    if destination.exists():
        sys.exit(f"{destination} exists already. Name a new folder.")
    write(destination)
    print(f"Written to {destination}")
