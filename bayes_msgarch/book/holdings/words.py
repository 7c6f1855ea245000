"""The columns of a file of holdings, and its common words. Arithmetic confirms them."""

from __future__ import annotations

import re

from ...data.reading.roles import Role, in_words, phrases
from ...data.reading.table import Column
from ...data.reading.vocabulary import fold
from ..currencies import CODES
from ..instruments import CALL, PUT

OF_THE_PAST = frozenset(
    phrases(
        "cost, basis, book, purchase, paid, avg, average, open, prior, previous, gain, loss, pnl, "
        "pl, profit, change, chng, chg, unrealized, unrealised, strike, accrued, einstand, "
        "einstandswert, einstandskurs, kauf, outstanding, underlying, delta"
    )
)
OF_FACE_VALUE = frozenset(phrases("par, face, nominal, nennwert, principal"))
_PLAINEST = phrases(
    "market value, value, values, quantity, quantities, qty, weight, weights, price"
)


def _amounts(headings: str, never: frozenset[str] = frozenset()) -> Role:
    def content(column: Column) -> bool:
        # A column of one bad cell is still told by its exact heading.
        return column.holds_numbers or in_words(column.name) in _PLAINEST

    return Role(phrases(headings), content, OF_THE_PAST | never)


def _terms(headings: str) -> Role:
    return Role(phrases(headings), whole=True)


_KINDS = re.compile(
    r"\b(stock|share|equity|fund|etf|future|forward|bond|call|put|option|swap|warrant)s?\b"
)
ROLES = {
    "name": Role(
        phrases(
            "ticker, symbol, name, instrument, asset, security, fund, stock, code, isin, id, "
            "position, holding, product, wertpapier, titre, ativo, activo, nom, nome, nombre"
        ),
        never=frozenset(phrases("account, class, type, underlying")),
    ),
    "type": Role(
        phrases("type, instrument type, security type, asset type, product type, kind"),
        lambda x: x.share(lambda text: _KINDS.search(fold(text))) > 0.3,
        whole=True,
    ),
    "underlying": _terms(
        "underlying, underlying symbol, underlying ticker, underlying name, underlier, basiswert, "
        "pair, currency pair, yield series"
    ),
    "right": _terms("put call, call put, right, option type, p c, c p"),
    "strike": _terms(
        "strike, strike price, exercise price, basispreis, forward rate, contract rate"
    ),
    "expiry": _terms(
        "expiry, expiry date, expiration, expiration date, expires, exp date, verfall, maturity, "
        "maturity date"
    ),
    "volatility": _terms(
        "implied volatility, implied volatility %, implied vol, implied vol %, iv, iv %, "
        "volatility, volatility %"
    ),
    "interest": _terms("interest rate, interest rate %, risk free rate, risk free rate %, rate"),
    "dividend": _terms("dividend yield, dividend yield %, div yield, div yield %"),
    "delta": Role(
        phrases(
            "delta exposure, delta adjusted exposure, delta adjusted notional, delta notional, "
            "dollar delta, delta dollars, cash delta"
        )
    ),
    "convexity": _amounts("convexity"),
    "date": Role(
        phrases("date, as of, as of date, report date, position date, datum, fecha, data"),
        lambda x: not x.holds_words,
        whole=True,
    ),
    "multiplier": _amounts("multiplier, mult, contract size, point value"),
    "unit": Role(
        phrases(
            "unit, price unit, quantity unit, quote type, quotation, price type, price basis, "
            "price factor, price scale, factor, scale, per, price per, sh prn, uom, einheit, "
            "notierung"
        ),
        whole=True,
    ),
    "duration": _amounts(
        "modified duration, mod duration, effective duration, eff duration, duration",
        frozenset(phrases("spread, dollar, contribution")),
    ),
    "exposure": _amounts("exposure, notional, notional value", frozenset("%")),
    "value": _amounts(
        "market value, value, values, mkt val, mkt value, mv, val, valuation, marktwert, "
        "kurswert, wert, waarde, valeur, valor, valore, amount, betrag, montant, importe",
        OF_FACE_VALUE | {"%", "per"},
    ),
    "quantity": _amounts(
        "filled, filled qty, filled quantity, quantity, quantities, qty, shares, shares held, "
        "units, contracts, stück, anzahl, menge, aantal, quantité, quantidade, cantidad, "
        "quantità, position, nominal, face, par, nennwert",
        frozenset("%"),
    ),
    "nominal": Role(()),  # only when it is named: a quantity whose price is in percent
    "weight": _amounts(
        "weight, weights, allocation, weighting, gewicht, gewichtung, poids, peso, "
        "% of net assets, % of assets, % of portfolio, % of fund, % of nav, % of account"
    ),
    "price": _amounts(
        "price, close, closing, last, mark, kurs, koers, slotkoers, cours, precio, preço, prezzo",
        OF_FACE_VALUE | {"yield"},
    ),
    "currency": Role(phrases("currency, ccy, währung, valuta, devise, moeda, moneda, divisa")),
    "group": Role(
        phrases(
            "group, groups, sector, asset class, class, desk, strategy, category, gruppe, groupe, "
            "grupo"
        ),
        whole=True,
    ),
    "proxy": Role(("proxy",), whole=True),
    "side": Role(
        phrases(
            "side, direction, long short, l s, buy sell, b s, action, transaction, activity, "
            "transaction type, activity type, trans code, trade type, operation"
        ),
        lambda x: not x.holds_numbers,
        whole=True,
    ),
}
NUMERIC = ("exposure", "value", "quantity", "weight", "price", "multiplier")
OF_TERMS = ("strike", "duration", "convexity", "interest", "dividend", "delta")  # also numbers
OF_RATES = frozenset(phrases("dv01, ytm"))
OF_NAMES = frozenset(phrases("name, description, company, product, ticker, symbol, fund, issuer"))
LOCAL = frozenset(phrases("local, lokale, lokal, locale, native"))
BASE = frozenset(phrases("base, reporting"))
OF_THE_MARKET = LOCAL | frozenset(phrases("market, trading"))
# Where "short" or "sell" is no side.
NO_SIDE = frozenset(
    phrases(
        "name, company, issuer, term, period, duration, maturity, rating, recommendation, "
        "consensus, analyst, signal, gain, tax"
    )
)
NOT_OF_THE_BOOK = frozenset(  # dates
    phrases("trade, purchase, acquired, open, maturity, expiry, accrual, settlement")
)
OF_TRADES = re.compile(r"\b(trade date|transaction|commissions?|fees?|proceeds|order id)\b")
OF_ACCOUNTS = frozenset(phrases("account, acct, portfolio, broker, custodian, book, konto, depot"))
OF_FUNDS = frozenset(phrases("fund, etf, portfolio, parent"))
LOTS = phrases("lot, lots, tax lot, detail")
OF_ALL_ACCOUNTS = phrases("total, all, all accounts, consolidated, combined")
# A title, a status and the heading of a date, for what is not held.
NOT_HELD = re.compile(
    r"(closed|sold|reali[sz]ed)( (positions?|lots|trades|gains?.*|pnl.*|p l))?"
    r"|((open|pending|working) )?orders|watch ?list"
)
NOT_DONE = re.compile(r"closed|sold|cancell?ed|rejected|expired|failed|storniert")
ENDED = re.compile(r"(date )?(sold|closed)( date| on)?|(close|sale|exit) (date|time)")

# What a line of a column of sides or of trades does to its position.
SIDES = {"long": 1, "l": 1, "short": -1, "sh": -1}
# The same under a heading such as "Short?", and under "Sign".
IS_SHORT = dict.fromkeys(["yes", "y", "true", "x", "1"], "short")
IS_SHORT |= dict.fromkeys(["no", "n", "false", "0", ""], "long")
SIGNS = {"+": "long", "1": "long", "+1": "long", "-": "short", "-1": "short", "": ""}
SHORT = re.compile(
    r"(securities )?sold short|shorts?( (positions?|book|sales|equit\w+|stocks?))?"
    r"|(short|written|sold)( [a-z]+)? (call|put|option|future|forward|warrant|swap)s?( [a-z]+)?"
    r"|((call|put|option)s? )*written|(call|put|option|future)s? (sold|short)"
)
_ACTIONS = {
    1: re.compile(
        r"(you |market |limit )?(b|bot|buy|bought|purchase|kauf|achat|compra|koop)\b.*"
        r"|.*\breinvest.*"
    ),
    -1: re.compile(
        r"(you |market |limit )?(s|sld|sell|sold|(short )?sale|verkauf|ven[dt][ae]|verkoop)\b.*"
    ),
    0: re.compile(
        r"(?!.*stock).*\b(dividends?|dividende|c?div|interest|coupon|fees?|tax|deposit|withdrawal)\b.*"
    ),
}


def action_in(text: str) -> int | None:
    """1 for a purchase, -1 for a sale, 0 for what changes no position, and None for other words."""
    return next((sign for sign, x in _ACTIONS.items() if x.fullmatch(fold(text))), None)


CASH = re.compile(
    r"(net )?cash( (and )?(cash|money market|equiv|balance|collateral|at bank|other|sweep).*)?"
    r"|liquidit\w+|(.* )?money market( .*)?|(net )?other assets.*|pending activity"
    r"|margin( balance)?|(receivables?|payables?)( .*)?"
)
FUTURES = re.compile(r"(\w+ )?(futures?|fut)|cfds?")
FORWARDS = re.compile(r"([a-z]+ ){0,2}(forwards?|fwd|outright|ndf)( contracts?)?")
OPTIONS = re.compile(
    r"([a-z]+ ){0,3}(options?|opt|fop)( written| sold| purchased)?"
    r"|((long|short|written|sold|bought|european|american) )?(call|put)s?"
)
# What is not valued here.
OTHERS = re.compile(
    r"([a-z]+ ){0,3}(warrants?|war|swaps?|swaptions?|convertibles?|cds|irs|trs|autocallables?)"
    r"|convertible (bond|note)s?|structured (note|product)s?|(interest )?rate (cap|floor)s?"
    r"|(barrier|digital|binary|asian|exotic|lookback|knock (in|out)|turbo) (option|call|put)s?"
)
PLAIN = re.compile(r"(common )?(stock|share|equity|fund|etf|bond)s?")
RIGHTS = {"c": CALL, "call": CALL, "p": PUT, "put": PUT}
_RIGHT = re.compile(r"([a-z]+ ){0,2}(?P<right>call|put)s?( options?)?( written| sold| purchased)?")
_CODE = "|".join(CODES)
_BETWEEN = r"[ ./-]?|,? (?i:and )?(?i:buy|sell|vs|against|for)\.? "
_CURRENCIES = re.compile(rf"\b({_CODE})(?:(?:{_BETWEEN})({_CODE}))?\b")
SOLD = re.compile(rf"(?i:sell|sold|short) ({_CODE})")


def right_in(text: str) -> str:
    """ "call" or "put", if a cell says that and little else."""
    match = _RIGHT.fullmatch(fold(text))
    return match["right"] if match else ""


def currencies_in(name: str) -> tuple[str, ...]:
    """The pair that a name has, or its one currency, or none."""
    match = _CURRENCIES.search(name)
    return tuple(filter(None, match.groups())) if match else ()


# An option's usual names: AAPL250117C00150000, AAPL 17JAN25 150 C, CALL APPLE 150 EXP 01/17/25.
OPTION_NAME = re.compile(
    r"\d{6} ?[cp]\d{2,8}\b|\d.* \d+( \d+)? [cp]$|\d (call|put)\b"
    r"|^(call|put) .*\d|\d [cp] ?\d+( \d+)?$"
)

BONDS = re.compile(
    r"\b(bonds?|notes?|bills?|treasur\w+|gilts?|fixed income|govt|anleihen?|renten)\b"
)
SHARES = re.compile(r"\b(etfs?|funds?|ucits|fonds|equit\w+|stocks?|shares?|aktien?|stk)\b")
BOND_NAME = re.compile(r"\d ?%.*\d\d|\d\.\d+ .*\d\d?/\d\d")  # a coupon, and then a maturity
OF_BONDS = frozenset(phrases("coupon, maturity, cpn, kupon, fälligkeit"))
# The cells of a column of units.
PERCENT = re.compile(
    r"%|0 01|1 e 02|percent.*|pct|prozent.*|% of par|(per )?100|nominal|par|face.*|prn|famt"
)
PIECES = re.compile(r"|1|(per )?(shares?|sh|shs|units?|each|pieces?|pcs|stk|stuck|contracts?)")
