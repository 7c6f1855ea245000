"""The words that files use. All are in lower case without accents, as `fold` leaves them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable


def fold(text: object) -> str:
    letters = unicodedata.normalize(
        "NFKD", str(text).casefold().replace("ł", "l").replace("ı", "i")
    )
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+|%", bare))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


DATE = _words(
    "date dates datum data fecha dato tarih дата päivämäärä ημερομηνία 日期 日付 datetime tradedate"
)
TIME = _words("day tag jour dia giorno time timestamp period unix month zeit")
_ADJUSTED = _words(
    "adj adjusted adjclose bereinigt bereinigter angepasst ajusté ajustée ajustado aggiustata "
    "rettificata"
)
_CLOSE = _words(
    "close closing closeprice schluss schlusskurs clôture fermeture cierre chiusura fechamento "
    "fecho slot slotkoers zamknięcie закрытие stängning stängningskurs slutkurs lukkekurs "
    "sluttkurs kapanış päätös závěr záró κλείσιμο 收盘 收盘价 終値"
)
_LAST = _words(
    "last lastprice zuletzt letzter dernier último laatste ostatnio senaste şimdi settle settlement"
)
_PRICE = _words(
    "price prices kurs preis cours prix precio prezzo preço cotação koers prijs cena цена fiyat nav"
)
_RETURN = _words(
    "return returns ret logret logreturn logreturns rendite renditen rendement rendements "
    "rentabilidad rendimiento rendimento retorno retornos zwrotu доходность avkastning getiri"
)
_CHANGE = _words(
    "change chg var variation variação variación variazione veränderung zmiana изм pct"
)
_OTHER = _words(
    "open opening high low volume vol turnover prev previous bid ask dividend dividends split "
    "splits eröffnung erster hoch tief volumen umsatz vortag ouverture ouv haut bas veille "
    "apertura máximo mínimo anterior abertura máxima mínima massimo minimo hoog laag otwarcie "
    "najwyższy najniższy wolumen откр макс мин объем unnamed id count trades interest cap"
)
KNOWN = DATE | _ADJUSTED | _CLOSE | _LAST | _PRICE | _RETURN | _OTHER

# How good a column is to read, best first.
ADJUSTED, CLOSE, LAST, PRICE, RETURN, UNKNOWN, CHANGE, UNFIT = range(8)


def rank(name: str) -> int:
    words = set(fold(name).split())
    if words & _RETURN:
        return UNKNOWN if "index" in words or {"total", "price"} <= words else RETURN
    if "%" in words:
        return CHANGE
    if words & (_OTHER | _CHANGE | DATE | TIME) or "factor" in words:
        return UNFIT
    ranks = ((_ADJUSTED, ADJUSTED), (_CLOSE, CLOSE), (_LAST, LAST), (_PRICE, PRICE))
    return next((value for known, value in ranks if words & known), UNKNOWN)


def mentions(names: Iterable[str], words: frozenset[str]) -> bool:
    return any(words & set(fold(name).split()) for name in names)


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
DATE_FILLERS = _beginnings(_WEEKDAYS, 2) | _words("de del of st nd rd th er feira г r 年 月 日")

MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        "---",
        "–",
        "—",
        "?",
        ":",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "nat",
        "null",
        "none",
        "nil",
        "nd",
        "n/d",
        "n.d.",
        "nv",
        "k.a.",
        "<na>",
        "missing",
        "holiday",
        "bank holiday",
        "closed",
        "no data",
        "#n/a",
        "#n/a n/a",
        "#na",
        "#nv",
        "#n/d",
        "#n/b",
        "#null!",
        "#value!",
        "#div/0!",
        "\\n",
    ]
)
