"""The words that files use. All are in lower case without accents, as `fold` leaves them."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable


def fold(text: object) -> str:
    return _folded(str(text))


@functools.lru_cache(maxsize=16_384)
def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+|%", bare))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


DATE = _words(
    "date dates datum data fecha dato tarih дата päivämäärä pvm ημερομηνία 日期 日付 年月日 날짜 "
    "일자 datetime datadate caldt dlycaldt mthcaldt handelstag stichtag tanggal ngày تاريخ التاريخ "
    "תאריך"
)
TIME_HEADINGS = _words(
    "day tag jour dia giorno time timestamp period periode periodo unix epoch month zeit "
    "zeitstempel datenum yyyymmdd yyyymm yymmdd 时间 時間 日時 время"
)
# These tell only as a column's whole name: "10 Year" is a yield.
SHORT_TIME = _words("t ts dt ds when week quarter session")
YEAR = _words("year yr yyyy yy y jahr année an año anno ano jaar rok år yıl vuosi год 年 년")
MONTH = _words(
    "month mon mo mth mm m monat mois mes mese maand miesiąc månad måned ay kuukausi месяц 月 월"
)
DAY = _words("day dy dd d dom tag jour día giorno dag dzień gün päivä день 日 일")
HOUR = _words("hour hr hh stunde heure hora ora uur")
MINUTE = _words("minute min minuto minuut")
CLOCK = HOUR | _words("time zeit uhrzeit tijd czas время 时间 時刻")

_ADJUSTED = _words("adj adjusted ajus aj qfq hfq 調整 调整 复权 復權 還原 修正 수정 скорр")
_ADJUSTED_STEMS = tuple(
    _words(
        "bereinigt angepasst adjustiert korrigiert ajuste ajustad ajustat aggiustat rettificat "
        "aangepast gecorrigeerd corrigé corregid corrigid justerad justert justeret skorygowan "
        "скорректирован düzeltilmiş oikaistu upraven korrigált προσαρμοσμέν disesuaikan"
    )
)
RAW = _words(
    "unadjusted unadj raw non not no nicht sin não unbereinigt 不复权 未复权 調整前 未調整"
)
_CLOSE = _words(
    "close closing schluss schlusskurs clôture fermeture cierre chiusura fechamento fech fecho "
    "slot slotkoers zamknięcie zamknięcia закрытие закрытия закриття stängning stängningskurs "
    "slutkurs lukkekurs sluttkurs kapanış päätös päätöskurssi závěr záró záróár închidere "
    "κλείσιμο penutupan إغلاق الإغلاق סגירה 收盘 收盤 收市 終値 종가"
)
_LAST = _words(
    "last zuletzt letzter dernier último laatste ostatnio senaste şimdi terakhir settle settlement"
)
_PRICE = _words(
    "price prices kurs preis cours prix precio prezzo preço cotação koers prijs cena цена fiyat "
    "nav 价格 価格 基準価額 가격"
)
_QUOTE = _words("prc prccd prccm dlyclose")
_RETURN = _words(
    "return returns ret rtn logret logreturn logreturns rendite renditen rendement rendements "
    "rentabilidad rendimiento rendimento retorno retornos zwrotu доходность avkastning getiri "
    "收益率 収益率 수익률"
)
_CHANGE = _words(
    "change chg var variation variação variación variazione veränderung zmiana изм pct 涨跌 漲跌 "
    "前日比 대비 등락"
)
SIMPLE = _words("simple arithmetic discrete pct retx dlyret dlyretx mthret vwretd ewretd sprtrn")
LOGARITHMIC = _words("log ln logret logreturn logreturns continuous")
CRSP = _words("permno permco prc")
# CRSP's and Compustat's cumulative factors, each with the power in which it adjusts a price.
FACTORS = {"cfacpr": -1, "dlycumfacpr": -1, "ajexdi": -1, "ajexm": -1, "trfd": 1, "trfm": 1}
# Other vendors' headings for such a factor, and for a split's ratio on its day.
FACTOR = re.compile(r"(cum\w* )?adj\w* ?factor|复权因子")
SPLIT = re.compile(r"(\d )?(stock )?splits?( ?(coefficient|factor|ratio))?")
OPEN = _words(
    "open opening eröffnung erster ouverture ouv apertura abertura otwarcie откр открытие açılış "
    "始値 开盘 開盤 시가"
)
HIGH = _words("high hoch haut máximo máxima massimo hoog najwyższy макс yüksek 高値 最高 고가")
LOW = _words("low tief bas mínimo mínima minimo laag najniższy мин düşük 安値 最低 저가")
# These are tickers too, so they tell only where a bar is looked for.
BAR_FIELDS = {
    "open": OPEN | _words("openprc dlyopen prcod openingskoers öppning"),
    "high": HIGH
    | _words(
        "hi max maximum highest höchst höchstkurs tageshoch hoogste högsta максимум askhi "
        "dlyhigh prchd"
    ),
    "low": LOW
    | _words(
        "lo min minimum lowest tiefst tiefstkurs tagestief laagste lägsta минимум bidlo dlylow "
        "prcld"
    ),
}
CLOSING = _CLOSE | _LAST | _PRICE | _QUOTE | {"c"}
_EVENTS = _words("dividend dividends split splits")
_OTHER = _words(
    "volume vol turnover pre prev previous prior yesterday bid ask volumen umsatz vortag veille "
    "anterior precedente wolumen объем unnamed id count trades interest cap factor faktor facteur "
    "fator fattore permno permco gvkey 出来高 成交 前收 昨收 前日 因子 係数 거래량 전일"
)
NOT_OF_A_BAR = _OTHER | _CHANGE | DATE | TIME_HEADINGS | _words("int")  # as in "Open Int"
_UNFIT = OPEN | HIGH | LOW | _OTHER | _CHANGE | DATE | TIME_HEADINGS
_TELLING = DATE | TIME_HEADINGS | _ADJUSTED | _CLOSE | _LAST | _PRICE | _QUOTE | _RETURN
KNOWN = _TELLING | _UNFIT | _EVENTS | RAW
_PIECES = KNOWN | _words("trade trading dly mth")
# Chinese, Japanese and Korean put no space between words.
_UNSPACED = tuple(word for word in KNOWN if ord(word[0]) >= 0x1100)


def _unglued(word: str) -> list[str]:
    """The known words that make up one such as `adjclose`, or none."""
    if word in _PIECES:
        return [word]
    for cut in range(3, min(len(word) - 2, 20)):
        if word[:cut] in _PIECES and (rest := _unglued(word[cut:])):
            return [word[:cut], *rest]
    return []


@functools.lru_cache(maxsize=4096)
def words_in(name: str) -> frozenset[str]:
    folded = fold(name)
    words = set(folded.split())
    words.update(piece for word in folded.split() for piece in _unglued(word[:60]))
    words.update(word for word in _UNSPACED if word in folded)
    humps = set(fold(re.sub(r"(?<=[a-z])(?=[A-Z0-9])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)).split())
    # OpenText is a firm, and adjOpen is a field.
    return frozenset(words | humps if humps & _TELLING else words)


# How good a column is to read, best first. A QUOTE is CRSP's price, which is never adjusted.
ADJUSTED, CLOSE, LAST, PRICE, RETURN, QUOTE, UNKNOWN, CHANGE, UNFIT = range(9)
PRICES = (ADJUSTED, CLOSE, LAST, PRICE, QUOTE)
# The headings of a long table's names, best first: a ticker can change where a number does not.
NAMES = (
    *("permno", "gvkey", "unique id", "ticker", "tic", "symbol", "ric", "isin", "series"),
    *("instrument", "security", "asset", "stock", "name", "code", "id"),
)
_HEADINGS = _TELLING | _words(
    "ticker symbol isin name description quantity qty shares units value weight amount currency "
    "type event pnl profit var"
)
TOTALS = _words("total totals subtotal sum summe gesamt totaal totale depotwert gesamtwert")
# What a heading such as "Value ($000)" says that a 1 stands for.
SCALES = dict.fromkeys(_words("000 000s thousand thousands tsd teur k"), 1e3)
SCALES |= dict.fromkeys(_words("million millions mn mm mio mln"), 1e6)
SCALES |= dict.fromkeys(_words("billion billions bn mrd"), 1e9)


def scale_of(heading: str) -> float:
    if re.search(r"([$€£]|[A-Z]{3}) ?m\b", heading):
        return 1e6
    if re.search(r"([$€£]|[A-Z]{3})k\b|\bk[A-Z]{3}\b|\bT(USD|CHF)\b|\b1,?000s?(\)|$)", heading):
        return 1e3
    if "mil" in (words := fold(heading).split()):  # a thousand in Spanish and Portuguese
        return 1e3 if {"valor", "importe", "r"} & set(words) else 1e6
    return max(SCALES.get(x, 1.0) for x in (*fold(heading).split(), ""))


@functools.lru_cache(maxsize=4096)
def rank(name: str) -> int:
    words = words_in(name)
    adjusted = bool(words & _ADJUSTED) or any(word.startswith(_ADJUSTED_STEMS) for word in words)
    if words & _RETURN:
        return UNKNOWN if "index" in words or {"total", "price"} <= words else RETURN
    if len(name) > 3 and fold(name) in YEAR | MONTH | DAY:  # shorter ones are tickers too
        return UNFIT
    if "%" in words:
        return CHANGE
    priced = words & (_CLOSE | _LAST | _PRICE | _QUOTE)
    is_adjusted_price = adjusted and (priced or words - _EVENTS == {"adjusted"})
    if words & _UNFIT or (words & _EVENTS and not is_adjusted_price):
        return UNFIT
    if words & _QUOTE and not adjusted:
        return QUOTE
    if words & RAW and (adjusted or words & _CLOSE):
        return LAST
    if adjusted:
        return ADJUSTED
    ranks = ((_CLOSE, CLOSE), (_LAST, LAST), (_PRICE, PRICE), (_QUOTE, QUOTE))
    return next((value for known, value in ranks if words & known), UNKNOWN)


def mentions(names: Iterable[str], words: frozenset[str]) -> bool:
    return any(words & words_in(name) for name in names)


def is_heading(text: str) -> bool:
    """Whether a cell has a word that is common in the header of any kind of table."""
    return len(text) < 40 and (fold(text) in SHORT_TIME or bool(words_in(text) & _HEADINGS))


def names_time(name: str) -> bool:
    return fold(name) in SHORT_TIME | YEAR or mentions([name], DATE | TIME_HEADINGS)


_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia январь января "
    "ocak",
    "february februar février febrero febbraio fevereiro februari luty lutego февраль февраля "
    "şubat",
    "march märz maerz mrz mrt mars marzo março maart marts marzec marca март марта mart",
    "april avril abril aprile kwiecień kwietnia апрель апреля nisan",
    "may mai mayo maggio maio mei maj maja май мая mayıs",
    "june juni juin junio giugno junho czerwiec czerwca июнь июня haziran",
    "july juli juillet julio luglio julho lipiec lipca июль июля temmuz",
    "august août agosto augustus augusti sierpień sierpnia август августа ağustos",
    "september septembre septiembre settembre setembro wrzesień września сентябрь сентября eylül",
    "october oktober octobre octubre ottobre outubro październik października октябрь октября ekim",
    "november novembre noviembre novembro listopad listopada ноябрь ноября kasım",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia декабрь "
    "декабря aralık",
)
_WEEKDAYS = _words(
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miércoles jueves viernes sábado domingo lunedì martedì mercoledì giovedì venerdì sabato "
    "domenica segunda terça quarta quinta sexta maandag dinsdag woensdag donderdag vrijdag "
    "zaterdag zondag"
)


def _beginnings(words: Iterable[str], shortest: int) -> set[str]:
    return {word[:length] for word in words for length in range(shortest, len(word) + 1)}


def _month_numbers() -> dict[str, int]:
    spellings = [_beginnings(_words(names), 3) for names in _MONTHS]
    return {
        word: month
        for month, words in enumerate(spellings, 1)
        for word in words
        if sum(word in others for others in spellings) == 1  # "jui" starts both juin and juillet
    }


MONTHS = _month_numbers()
DATE_FILLERS = _beginnings(_WEEKDAYS, 2) | _words(
    "de del of st nd rd th er feira г r 年 月 日 년 월 일"
)

_MISSING = (
    "|.|..|...|-|--|---|----|–|—|―|?|:|*|na|n/a|n.a.|n.a|nan|-nan|nat|null|(null)|none|nil|nd|"
    "n/d|n.d.|nc|n.c.|nv|n.v.|k.a.|s/d|s.d.|b.d.|н/д|<na>|missing|holiday|bank holiday|closed|"
    "no data|not available|suspended|停牌|休場|#na|#nv|#n/d|#n/b|#н/д|#null!|#value!|#wert!|"
    "#valeur!|#div/0!|#num!|#ref!|tba|tbc|tbd|\\n"
)
MISSING = frozenset(_MISSING.split("|"))
MISSING_STARTS = ("#n/a", "$$er")  # Bloomberg and Datastream add the reason
