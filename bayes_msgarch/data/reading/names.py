"""Matches a series' name with its spelling in a folder or a table."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from functools import cached_property

from .vocabulary import fold

# Each market's spellings. A, B and C are left out, as they are classes of shares.
_MARKETS = (
    "us un uw uq o n oq k nyse nasdaq xnys xnas arcx, l ln lon lse uk xlon, de gy gr xetra etr "
    "xetr, f, pa fp xpar, as na xams, mi "
    "im, mc sm, sw vx se, st ss, co dc, ol no, he fh, br bb, ls, vi av, ir, wa pw, to cn ct tsx, "
    "v, ax au asx, nz, t jp jt, hk, sz, sh, ks, kq, tw tt, si sp, ns nse, bo, sa bz, mx mm, jo sj, "
    "ta"
)
_MARKET_OF = {code: each for each in _MARKETS.split(", ") for code in each.split()}
# As in VOD.L, VOD LN Equity and LSE:VOD. After a hyphen comes a class, as in the preferred WFC-L.
_LISTING = re.compile(r"(?i)(?:(\w+):)?(.*?)(?:[. ](?!equity)([a-z]+))?( equity)?")


def listing(name: str) -> tuple[str, str]:
    """A name without its marks and its exchange, and that exchange's market if it names one."""
    match = _LISTING.fullmatch(name)
    before, root, after, _ = match.groups("") if match else ("", name, "", "")
    if market := _MARKET_OF.get(after.lower()):
        return fold(root).replace(" ", ""), market
    if before and not after and before.lower() not in _MARKET_OF and root in _MARKET_OF:
        return fold(before), _MARKET_OF[root]  # as in VOD:xlon
    market = _MARKET_OF.get(before.lower(), "")
    return fold(root + after if market else before + root + after).replace(" ", ""), market


def is_in_london(name: str) -> bool:
    return listing(name)[1] == _MARKET_OF["l"]


class Names:
    """Case and symbols count only to break a tie, as a file's name cannot hold every symbol."""

    def __init__(self, names: Iterable[str]) -> None:
        self._alike: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            self._alike.setdefault(fold(name), []).append(name)

    def matching(self, name: str) -> list[str]:
        alike = self._alike.get(fold(name), [])
        return [name] if name in alike else alike

    @cached_property
    def _listings(self) -> dict[str, list[tuple[str, str]]]:
        by_root: dict[str, list[tuple[str, str]]] = {}
        for name in (x for each in self._alike.values() for x in each):
            root, market = listing(name)
            by_root.setdefault(root, []).append((name, market))
        return by_root

    def standing_for(self, name: str, rivals: Names | None = None) -> list[str]:
        """Those `matching`, or else those that differ only by an exchange that one leaves out.

        A name that one of the `rivals` matches is that one's: BA is not BA.L where both are held.
        """
        if found := self.matching(name):
            return found
        root, market = listing(name)
        listings = self._listings.get(root, []) if root else []
        found = [x for x, other in listings if other == market]
        found = found or [x for x, other in listings if not (market and other)]
        return [x for x in found if rivals is None or not rivals.matching(x)]

    def hint(self, name: str) -> str:
        close = difflib.get_close_matches(
            name, [x for each in self._alike.values() for x in each], 1
        )
        return f" Did you mean {close[0]!r}?" if close else ""


def note_on_match(name: str, found: str) -> str:
    """A symbol may make another security of a name, as in a warrant's "AAPL+"."""
    return f"{found!r} was taken for {name!r}. " if name.casefold() != found.casefold() else ""


def encodable(text: str) -> str:
    """The text, less the lone surrogates of a file name that is not UTF-8."""
    return text.encode(errors="backslashreplace").decode()
