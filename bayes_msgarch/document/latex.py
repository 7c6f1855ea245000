"""A table in sections as LaTeX, which needs only `booktabs`. A user's text stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable

from .parts import Sectioned
from .symbols import DASH, DIGITS, GREEK, INFINITY, RAISED_MINUS, SUBSCRIPTS, SUPERSCRIPTS, TIMES
from .words import MINUS

# TeX has no command for a Greek letter that looks like a Latin one.
_LIKE_LATIN = {
    "Alpha": "A",
    "Beta": "B",
    "Epsilon": "E",
    "Zeta": "Z",
    "Eta": "H",
    "Iota": "I",
    "Kappa": "K",
    "Mu": "M",
    "Nu": "N",
    "Omicron": "O",
    "Rho": "P",
    "Tau": "T",
    "Chi": "X",
    "omicron": "o",
}
_MATHS = {letter: _LIKE_LATIN.get(name, f"\\{name}") for name, letter in GREEK.items()}
_MATHS |= {MINUS: "-", TIMES: r"\times", INFINITY: r"\infty"}
_TEXT = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    # TeX's default font has other signs in the places of these.
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    DASH: "--",
}
_LEVELLED = str.maketrans(SUBSCRIPTS + SUPERSCRIPTS + RAISED_MINUS, DIGITS + DIGITS + "-")
_SIGNS = "".join(_MATHS)
_PIECE = re.compile(
    rf"(?P<base>[{_SIGNS}]|\b[A-Za-z])?(?P<below>[{SUBSCRIPTS}]+)"
    rf"|(?P<above>[{SUPERSCRIPTS}{RAISED_MINUS}]+)"
    r"|(?P<hyphen>-(?=-))"
    r"|."
)


def to_latex(table: Sectioned) -> str:
    """The table as wide as the line, with its notes beneath, but in no float."""
    count = len(table.headings)
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\noindent\begin{minipage}{\linewidth}",
        r"\setlength{\tabcolsep}{3pt}",  # the least, since the columns spread out
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}l{'c' * count}@{{}}}}",
        r"\toprule",
        _row(["", *table.headings]),
    ]
    for section in table.sections:
        lines.append(r"\midrule")
        if section.title:
            title = rf"\textit{{{_escaped(section.title)}}}"
            lines.append(rf"\multicolumn{{{count + 1}}}{{@{{}}l}}{{{title}}} \\")
        lines += map(_row, section.rows)
    lines += [r"\bottomrule", r"\end{tabular*}"]
    if table.note:
        lines += [r"\par\smallskip", rf"{{\footnotesize {_escaped(table.note)}\par}}"]
    return "\n".join([*lines, r"\end{minipage}"]) + "\n"


def _row(cells: Iterable[str]) -> str:
    line = " & ".join(map(_escaped, cells))
    # The line break or the rule before would take either sign for its own argument.
    guard = "{}" if line.startswith(("[", "*")) else ""
    return rf"{guard}{line} \\"


def _escaped(text: str) -> str:
    printable = "".join(x if x.isprintable() else " " for x in text)
    return _PIECE.sub(_piece, printable)


def _piece(match: re.Match[str]) -> str:
    if match["below"]:
        base = match["base"] or "{}"
        return f"${_MATHS.get(base, base)}_{{{match['below'].translate(_LEVELLED)}}}$"
    if match["above"]:
        return f"$^{{{match['above'].translate(_LEVELLED)}}}$"
    if match["hyphen"]:
        return "-{}"  # or two would join into a dash
    sign = match[0]
    return f"${_MATHS[sign]}$" if sign in _MATHS else _TEXT.get(sign, sign)
