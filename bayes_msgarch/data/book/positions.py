"""What is held, as the user gives it: in mappings, or in a file."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, inside, listed, unknown
from ..reading import number_cells
from ..reading.grid import Grid, Row, as_text, cell_at
from ..reading.options import ReadOptions
from ..reading.reader import load_grid
from ..reading.vocabulary import fold

TOTAL = "total"
# By role, the best heading first.
_HEADINGS = {
    "name": "ticker, symbol, name, instrument, asset, security, fund, stock, code, isin, id, "
    "position, holding, wertpapier, titre, ativo, activo, nom, nome, nombre",
    "values": "market value, value, values, mv, exposure, notional, amount, marktwert, wert, "
    "betrag, valeur, montant, valor, importe",
    "quantities": "quantity, quantities, qty, shares, units, stück, anzahl, menge, quantité, "
    "quantidade, cantidad",
    "weights": "weight, weights, allocation, gewicht, gewichtung, poids, peso",
    "groups": "group, groups, sector, asset class, class, desk, strategy, category, gruppe, "
    "groupe, grupo",
    "currencies": "currency, ccy, währung, devise, moeda, moneda, divisa",
    "proxies": "proxy",
    "side": "side, direction, long short, l s, buy sell",
}
_KINDS = ("values", "quantities", "weights")
_LABELS = ("groups", "currencies", "proxies")
_SIDES = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_TOTALS = (TOTAL, "totals", "grand total", "sum", "summe", "gesamt")
_MOST_LEVERAGE = 10


@dataclass(frozen=True)
class Positions:
    kind: str  # values, quantities or weights
    amounts: pd.Series
    groups: dict[str, str] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)
    proxies: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    local: frozenset[str] = frozenset()  # whose values are in their own currency
    cash: frozenset[str] = frozenset()


def _items(given: Any, what: str) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{what} must be a dictionary or a Series by the positions' names.")
    items = [(str(name), value) for name, value in given.items()]
    names = pd.Index([name for name, _ in items])
    if names.has_duplicates:
        raise InputError(f"{what} has {names[names.duplicated()][0]!r} twice. Give it once.")
    return items


def check_amounts(given: Any, what: str) -> pd.Series:
    items = _items(given, what)
    if not items:
        raise InputError(f"{what} is empty. Give at least one position.")
    for name, value in items:
        is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
        if not is_number or not math.isfinite(value):
            raise InputError(f"In {what}, {name!r} has {value!r}, where a number belongs.")
        if name == TOTAL:
            raise InputError(f"{TOTAL!r} names the last row of the tables. Rename that position.")
    return pd.Series({name: float(value) for name, value in items}).rename_axis("position")


def check_labels(given: Any, what: str, names: pd.Index | None) -> dict[str, str]:
    """The labels of some of the positions, as text. Without `names`, any name may have one."""
    labels = {}
    for name, label in _items({} if given is None else given, what):
        if names is not None and name not in names:
            raise InputError(f"In {what}: {unknown('position', name, names[:40])}")
        if not pd.api.types.is_scalar(label):
            raise InputError(f"In {what}, {name!r} has {label!r}, where one name belongs.")
        if not pd.isna(label) and label != "":
            labels[name] = str(label)
    return labels


def read_positions(path: str | os.PathLike[str], options: ReadOptions) -> Positions:
    with inside(str(path)):
        grid = load_grid(Path(path).expanduser(), options)
        start, columns = _find_header(grid)
        kind = next(x for x in _KINDS if x in columns)
        rows, lines, notes = _rows_of_positions(grid, start, columns, kind)
        cells = [cell_at(row, columns[kind]) for row in rows]
        amounts, _ = number_cells.decide(cells, lines, options.decimal, _likely_mark(grid, cells))
        if "side" in columns:
            amounts = _signed(amounts, [cell_at(row, columns["side"]) for row in rows], lines)
        if kind == "weights":
            amounts = _as_shares(amounts, cells, str(grid.rows[start - 1][columns[kind]]), notes)
        names = [as_text(cell_at(row, columns["name"])) for row in rows]
        labels = {
            role: _labels(names, [as_text(cell_at(row, columns[role])) for row in rows], role)
            for role in _LABELS
            if role in columns
        }
        summed = pd.Series(amounts, names).groupby(level=0, sort=False).sum()
        if len(summed) < len(names):
            repeated = pd.Index(names)[pd.Index(names).duplicated()].unique()
            notes.append(f"Added up the rows of {listed(list(repeated))}.")
        heading = str(grid.rows[start - 1][columns[kind]])
        note = (
            f"Read {len(summed):,} position{'s' * (len(summed) > 1)} from {Path(path).name}, with "
            f"their {kind} from the column {heading!r}."
        )
        return Positions(kind, check_amounts(summed, kind), **labels, notes=(note, *notes))


def _roles(header: Row) -> dict[str, int]:
    """The columns by role. A heading may carry a unit or a currency: "Weight (%)", "Value EUR"."""
    folded = [fold(cell) for cell in header]
    bare = [x.rpartition(" ")[0] if len(x.rpartition(" ")[2]) <= 3 else "" for x in folded]
    columns = {}
    for role, headings in _HEADINGS.items():
        for heading in map(fold, headings.split(", ")):
            found = [at for at, x in enumerate(folded) if x == heading]
            if role in _KINDS:
                found = found or [at for at, x in enumerate(bare) if x == heading]
            if len(found) > 1:
                names = " and ".join(repr(header[at]) for at in found)
                raise InputError(f"The columns {names} say the same thing. Remove or rename one.")
            if found:
                columns[role] = found[0]
                break
    if "name" not in columns and 0 not in columns.values():
        columns["name"] = 0
    return columns


def _find_header(grid: Grid) -> tuple[int, dict[str, int]]:
    """The first row of positions, and the columns by role."""
    for at, row in enumerate(grid.rows[:50]):
        columns = _roles(row)
        if "name" in columns and any(kind in columns for kind in _KINDS):
            return at + 1, columns
    raise InputError(
        "It needs a header with a column of names (name, ticker or symbol), and one called value, "
        "quantity or weight, which says what the numbers are."
    )


def _rows_of_positions(
    grid: Grid, start: int, columns: dict[str, int], kind: str
) -> tuple[list[Row], list[int], list[str]]:
    header = grid.rows[start - 1]
    rows = []
    lines = []
    skipped = []
    for row, line in zip(grid.rows[start:], grid.lines[start:], strict=True):
        name = as_text(cell_at(row, columns["name"]))
        filled = [cell for cell in row if cell != ""]
        # A lone word may be a position that has lost its amount, so only a sentence is a remark.
        is_remark = len(row) == 1 and len(name.split()) > 3
        is_total = fold(name or filled[0]) in _TOTALS and name != "SUM"
        if row == header or is_remark or is_total or str(row[0]).startswith("#"):
            skipped.append(str(line))
            continue
        if not name:
            raise InputError(f"Line {line} has no name. Fill it in, or remove that line.")
        if any(cell != "" for cell in row[len(header) :]):
            raise InputError(
                f"Line {line} has more fields than the header. A number that holds the separator "
                "needs quotation marks around it."
            )
        if not number_cells.readings(cell := cell_at(row, columns[kind])):
            raise InputError(
                f"Line {line} has {str(cell)[:40]!r} for {name!r}, where a number belongs. Correct "
                "or remove that line."
            )
        rows.append(row)
        lines.append(line)
    if not rows:
        raise InputError("It has no positions under its header.")
    notes = [f"Skipped as a total or a remark: line {listed(skipped)}."] * bool(skipped)
    return rows, lines, notes


def _likely_mark(grid: Grid, cells: list[Any]) -> str | None:
    """The likely decimal mark for amounts such as 600,000, which no other cell explains."""
    shown = number_cells.marks_shown_by(
        cell for row in grid.rows for cell in row if "." in str(cell) or "," in str(cell)
    )
    if len(shown) == 1:
        return shown.pop()
    return "." if grid.separator == "," and not shown else None


def _signed(amounts: np.ndarray, sides: list[Any], lines: list[int]) -> np.ndarray:
    signed = amounts.copy()
    for at, (side, line) in enumerate(zip(sides, lines, strict=True)):
        if side == "":
            continue
        sign = _SIDES.get(fold(side))
        if sign is None:
            raise InputError(f"Line {line} has the side {side!r}. Write long or short.")
        if sign > 0 > amounts[at]:
            raise InputError(f"Line {line} is long, but its amount is negative. Correct one.")
        signed[at] = sign * abs(amounts[at])
    return signed


def _as_shares(weights: np.ndarray, cells: list[Any], heading: str, notes: list[str]) -> np.ndarray:
    marked = np.array(["%" in str(cell) for cell in cells])[weights != 0]
    if marked.any() and not marked.all():
        raise InputError("Only some weights have a percent sign. Write them all alike.")
    sums = np.array([weights.sum(), np.abs(weights).sum()])
    if marked.any() or "%" in heading or (np.abs(sums - 100) < 1).any():
        notes.append("The weights are in percent.")
        return weights / 100
    if sums[1] > _MOST_LEVERAGE:
        raise InputError(
            f"The weights' sizes add up to {sums[1]:g}, so they could be percent or shares. Put a "
            "percent sign in the heading, or give values."
        )
    return weights


def _labels(names: list[str], cells: list[str], role: str) -> dict[str, str]:
    labels: dict[str, str] = {}
    for name, label in zip(names, cells, strict=True):
        if label and labels.setdefault(name, label) != label:
            raise InputError(
                f"{name!r} has two {role}, {labels[name]!r} and {label!r}. Give it one."
            )
    return labels
