"""The common words in a file of holdings. Arithmetic confirms them, or does without them."""

from __future__ import annotations

import re

from ...data.reading.vocabulary import fold


def _phrases(text: str) -> tuple[str, ...]:
    return tuple(map(fold, text.split(", ")))


# By role, the best heading first. A heading that only contains one of these comes after them all.
HEADINGS = {
    "date": _phrases("date, as of, as of date, report date, position date, datum, fecha, data"),
    "name": _phrases(
        "ticker, symbol, name, instrument, asset, security, fund, stock, code, isin, id, position, "
        "holding, product, wertpapier, titre, ativo, activo, nom, nome, nombre"
    ),
    "exposure": _phrases("exposure, notional, notional value"),
    "value": _phrases(
        "market value, value, values, mv, val, valuation, marktwert, kurswert, wert, waarde, "
        "valeur, valor, valore, amount, betrag, montant, importe"
    ),
    "quantity": _phrases(
        "quantity, quantities, qty, shares, units, contracts, stück, anzahl, menge, aantal, "
        "quantité, quantidade, cantidad, quantità, position, nominal"
    ),
    "weight": _phrases("weight, weights, allocation, gewicht, gewichtung, poids, peso"),
    "price": _phrases(
        "price, close, closing, last, mark, kurs, koers, slotkoers, cours, precio, preço, prezzo"
    ),
    "multiplier": _phrases("multiplier, mult, contract size, point value"),
    "currency": _phrases("currency, ccy, währung, valuta, devise, moeda, moneda, divisa"),
    "group": _phrases(
        "group, groups, sector, asset class, class, desk, strategy, category, gruppe, groupe, grupo"
    ),
    "proxy": ("proxy",),
    "side": _phrases("side, direction, long short, l s, buy sell"),
}
NUMERIC = ("exposure", "value", "quantity", "weight", "price", "multiplier")
EXACT_ONLY = ("date", "group", "side", "proxy")
OF_THE_PAST = frozenset(
    _phrases(
        "cost, basis, book, purchase, paid, avg, average, open, prior, previous, gain, loss, pnl, "
        "p, pl, profit, change, chng, chg, unrealized, unrealised, par, face, strike, accrued, "
        "einstand, einstandswert, einstandskurs, kauf, %"
    )
)
OF_NAMES = frozenset(_phrases("name, description, company, product, ticker, symbol, fund, issuer"))
LOCAL = frozenset(_phrases("local, lokale, lokal, locale, native"))
BASE = frozenset(_phrases("base, reporting"))
OF_THE_MARKET = LOCAL | frozenset(_phrases("market, trading"))
OF_TIME = frozenset(_phrases("term, period, duration, maturity"))  # where "short" is no side
TOTALS = frozenset(_phrases("total, totals, subtotal, sum, summe, gesamt, totaal, totale"))
NOT_OF_THE_BOOK = frozenset(  # dates
    _phrases("trade, purchase, acquired, open, maturity, expiry, accrual, settlement")
)
OF_TRADES = _phrases("trade date, transaction date, transaction type")
SCALES = dict.fromkeys(_phrases("000, 000s, thousands, tsd, k"), 1e3)
SCALES |= dict.fromkeys(_phrases("millions, mn, mm, mio"), 1e6)
SIDES = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
LOTS = _phrases("lot, lots, tax lot, detail")
SECTIONS = _phrases("stock, stocks, equity, equities, etf, etfs, funds, bonds, fixed income")

CASH = re.compile(
    r"cash( (and )?(cash|money market|equiv|balance|collateral|at bank).*)?|liquidit\w+"
    r"|money market( funds?)?"
)
FUTURES = re.compile(r"(\w+ )?(futures?|fut)|cfds?")
NOT_LINEAR = re.compile(
    r"([a-z]+ ){0,3}(options?|opt|fop|warrants?|war|swaps?|swaptions?|convertibles?|cds|forwards?)"
    r"|calls?|puts?"
)
# An option's usual names: AAPL250117C00150000, AAPL 17JAN25 150 C, CALL APPLE 150 EXP 01/17/25.
OPTION_NAME = re.compile(
    r"\d{6} ?[cp]\d{2,8}\b|\d.* \d+( \d+)? [cp]$|\d (call|put)\b"
    r"|^(call|put) .*\d|\d [cp] ?\d+( \d+)?$"
)
OF_OPTIONS = _phrases("strike, strike price, put call, call put, right")
