"""The time zone that a cell or a heading names."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from contextlib import suppress

from ..reading import date_cells

# People write EST in summer too, so each stands for its region's clock.
_REGIONS = {
    "America/New_York": "ET EST EDT Eastern",
    "America/Chicago": "CT CDT",
    "America/Denver": "MT MST MDT",
    "America/Los_Angeles": "PT PST PDT Pacific",
    "Europe/Berlin": "CET CEST MEZ MESZ",
    "Europe/London": "BST",
    "Asia/Tokyo": "JST",
    "Asia/Hong_Kong": "HKT",
    "Asia/Singapore": "SGT",
    "UTC": "UTC GMT",
}
_ZONE_OF = {code: zone for zone, codes in _REGIONS.items() for code in codes.split()}


def zone_in(text: str) -> dt.tzinfo | None:
    if re.search(r"\d\s*(Z|UTC|GMT)?[-+]\d\d?(:?\d\d)?$|\dZ$", text) and ":" in text:
        offset = date_cells.utc_offset(text)
        return None if offset is None else dt.timezone(offset)
    if match := re.search(r"(?:UTC|GMT) ?([-+]\d\d?)\b", text):
        return dt.timezone(dt.timedelta(hours=int(match[1])))
    if match := re.search(r"[A-Z][a-z]+/[A-Za-z_]+", text):
        with suppress(KeyError, ValueError):
            return zoneinfo.ZoneInfo(match[0])
    words = re.findall(r"[A-Za-z]+", re.sub(r"(?<=\d) ?[AaPp][Mm]", " ", text))
    return next((zoneinfo.ZoneInfo(_ZONE_OF[x]) for x in words if x in _ZONE_OF), None)
