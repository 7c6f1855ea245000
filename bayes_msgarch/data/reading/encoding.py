"""The encoding of a text file."""

from __future__ import annotations

import codecs
import re

from ...errors import InputError
from .options import option
from .vocabulary import KNOWN, MONTHS, fold, words_in

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850", "cp852", "iso8859_2")
_ALPHABETS = ("cp1251", "cp1253", "cp1255", "cp1256", "koi8_r", "cp866", "cp874")
_EAST_ASIAN = ("cp932", "gb18030", "cp949", "cp950", "euc_jp")


def _familiarity(text: str) -> int:
    """A text's score: the letters in known words, and the signs that stand where they belong."""
    words = words_in(text) & KNOWN | set(fold(text).split()) & MONTHS.keys()
    signs = re.search(r"\d ?[€£]|[€£] ?\d|\d\xa0\d|\d[年월]\s?\d", text)
    return sum(map(len, words)) + bool(signs)


def _code_page(content: bytes) -> str:
    """The likeliest code page. Digits are alike in all, so words decide, the known ones first."""
    lines = (content[:200_000] + b"\n" + content[200_000:][-2000:]).splitlines()
    sample = b"\n".join([line[:1000] for line in lines if not line.isascii()][:30])
    scores = {
        name: _familiarity(sample.decode(name, errors="replace"))
        for name in (*_LATIN, *_ALPHABETS, *_EAST_ASIAN, "utf-8")
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    # Accents stand singly among plain letters, and a header has too few for statistics.
    if len(best) == 1 or (best[0] in _LATIN and not re.search(rb"(?:[\x80-\xff].?){4}", sample)):
        return best[0]
    import charset_normalizer

    guess = charset_normalizer.from_bytes(sample, cp_isolation=best).best()
    return guess.encoding if guess else best[0]


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:2000]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        name = str(encoding or marked or "utf-8")
        return content.decode(name), name
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try cp1252 or utf-16.") from None
    except UnicodeError:
        if encoding or marked:
            raise InputError(
                f"It is not text in {name}. Check the file, or set {option('encoding')}."
            ) from None
    name = _code_page(content)
    return content.decode(name, errors="replace"), name
