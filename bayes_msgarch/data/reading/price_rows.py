"""One series' values, brought to our conventions: adjusted prices, or returns in logarithms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ..series import look_like_prices
from ..units import likely_unit
from . import missing_codes, vocabulary, yields
from .fields import Field
from .options import option
from .rows import Rows, count
from .value_column import kind_of_returns

_CODED = "with a code for a missing value"
_FEW_ZEROS = 0.05  # of the prices, up to which a 0 stands for a missing one
CLOSE = "close"  # the values' name among the rows, be they prices or returns


def are_scattered(values: np.ndarray) -> bool:
    """Whether numbers fall on both sides of zero, as returns do."""
    moves = values[values != 0]
    return len(moves) >= 10 and 0.15 < np.mean(moves < 0) < 0.85 and not look_like_prices(values)


def _are_gross_returns(values: np.ndarray) -> bool:
    """Whether numbers scatter around 1, and do not wander away from it as an index does."""
    if values.min() <= 0 or not are_scattered(logs := np.log(values)):
        return False
    return bool(np.abs(np.diff(logs)).mean() > np.abs(logs).mean())


@dataclass
class PriceRows:
    rows: Rows
    close: Field
    others: list[Field]  # the series' other fields
    name: str = ""  # of the series, if its file holds several
    usual_return: float = 0.0  # the size of those beside it, in a table of returns

    def __post_init__(self) -> None:
        if CLOSE not in self.rows.values:
            if self.close.role:
                self.rows.chosen.append(f"taken as the {self.close.role} of a bar")
            self.rows.values[CLOSE] = self.rows.numbers(self.close.column)
            self.rows.drop(np.isnan(self.values), "without a value")

    @property
    def values(self) -> np.ndarray:
        return self.rows.values[CLOSE]

    def copy(self) -> PriceRows:
        return replace(self, rows=self.rows.copy())

    def take_as_yields(self, title: str) -> bool:
        """Whether the values are yields or spreads. If so, they are brought to percent."""
        options, column = self.rows.options, self.close.column
        names = [self.close.name, self.name or title, "%" if self.is_in_percent else ""]
        codes = missing_codes.among_yields(self.values)
        if options["holds"] != "yields":
            is_settled = options["holds"] or options["nonpositive"] or codes.all()
            if is_settled or self.close.rank in (vocabulary.QUOTE, vocabulary.RETURN):
                return False
            if not yields.are_yields(self.values[~codes], [column.heading, *names]):
                return False
            volumes = [x for x in self.others if vocabulary.fold(x.label) in ("volume", "vol")]
            if any(np.nanmax(x.column.numbers, initial=0) > 0 for x in volumes):  # it is traded
                return False
        self.rows.drop(codes, _CODED)
        self.rows.values[CLOSE], unit = yields.in_percent(self.values, [column.heading, *names])
        self.rows.chosen.append(f"in {unit}, and they move by differences in percentage points")
        return True

    def holds_returns(self) -> bool:
        """Whether the values are returns. Codes for a missing one are dropped."""
        values, holds = self.values, self.rows.options["holds"]
        percent = self.close.column.has_sign("%")[self.rows.places]
        is_named = self.close.rank in (vocabulary.RETURN, vocabulary.CHANGE)
        may_be = holds or is_named or self.usual_return or percent.any() or values.min() <= 0
        if not may_be:
            self.rows.drop(missing_codes.among_prices(values), _CODED)
            return False

        if is_named and holds != "prices" and _are_gross_returns(values):
            values = self.rows.values[CLOSE] = np.log(values)
            self.rows.chosen.append("gross returns, of which the logarithms were taken")
            self.rows.options = self.rows.options | {"holds": "log_returns"}
            return True

        codes = missing_codes.among_returns(values, self.close.name)
        usual = values if codes.all() else values[~codes]
        if holds is not None:
            returns = holds != "prices"
        elif np.median(np.abs(usual)) < self.usual_return:  # such as those of cash
            returns = True
        elif is_named or (percent.any() and self.close.rank >= vocabulary.UNKNOWN):
            returns = not look_like_prices(usual)  # a total return index is a price
        else:
            returns = self.close.rank >= vocabulary.UNKNOWN and are_scattered(usual)
        if percent.any() and not (marked := percent | (values == 0) | codes).all():
            raise InputError(
                f"Only some values have a percent sign; {self.rows.label(int(marked.argmin()))} "
                "has none. Write them all alike."
            )
        self.rows.drop(codes if returns else missing_codes.among_prices(values), _CODED)
        return returns

    def check_prices(self) -> None:
        rows, may_drop = self.rows, self.rows.options["nonpositive"]
        midpoints = int((self.values < 0).sum())
        if midpoints and self.close.rank == vocabulary.QUOTE and not may_drop:
            rows.values[CLOSE] = np.abs(self.values)
            rows.chosen.append(f"{count(midpoints)} with CRSP's minus sign for a bid-ask midpoint")
        if not may_drop and np.mean(self.values == 0) < _FEW_ZEROS:
            rows.drop(self.values == 0, _CODED)
        bad = self.values <= 0
        if bad.any() and not may_drop:
            row = int(bad.argmax())
            raise InputError(
                f"The price at {rows.label(row)} is {self.values[row]:g}, and log returns need "
                f"prices above zero. Set {option('nonpositive', 'drop')} to leave out such rows "
                f"({bad.sum()} here), or {option('holds', 'returns', 'yields')} if these are such."
            )
        rows.drop(bad, "with a zero or negative price")

    def prices_in(self, field: Field) -> np.ndarray:
        """A field's prices in the rows that count so far. NaN where it has none above zero."""
        values = self.rows.numbers(field.column)
        return np.where((values <= 0) | missing_codes.among_prices(values), np.nan, values)

    def adjust(self) -> None:
        """Applies the file's own factors for splits and dividends, to all that has been read."""
        if self.close.rank != vocabulary.QUOTE:
            self._apply_splits()
            return
        rows, used = self.rows, []
        for field in self.others:
            power = vocabulary.FACTORS.get(vocabulary.fold(field.name))
            if power is None or np.isnan(factors := self.prices_in(field) ** power).all():
                continue
            if np.isnan(factors).any():
                raise InputError(
                    f"The factor {field.name!r} is missing at "
                    f"{rows.label(int(np.isnan(factors).argmax()))}, so that price cannot be "
                    "adjusted. Fill it in, or remove the row or the column."
                )
            # The latest price stays the one that was quoted.
            factors /= factors[-1 if rows.index is None else rows.index.argmax()]
            rows.values = {name: x * factors for name, x in rows.values.items()}
            used.append(repr(field.name))
        rows.chosen.append(
            f"adjusted by {' and '.join(used)}" if used else "not adjusted for splits"
        )

    def _apply_splits(self) -> None:
        """A column of splits or of factors counts if the prices jump as it says."""
        rows = self.rows
        if self.close.rank == vocabulary.ADJUSTED or not self.others:
            return
        order = np.arange(len(self.values)) if rows.index is None else rows.index.argsort()
        for field in self.others:
            heading = vocabulary.fold(field.name)
            if vocabulary.SPLIT.fullmatch(heading):
                steps = np.nan_to_num(np.log(self.prices_in(field)[order]))[1:]
            elif vocabulary.FACTOR.fullmatch(heading):
                steps = np.nan_to_num(np.diff(np.log(self.prices_in(field)[order])))
            else:
                continue
            moves, large = np.diff(np.log(self.values[order])), np.abs(steps) > np.log(1.2)
            for sign in (1, -1):  # vendors differ in whether a factor multiplies or divides
                left = np.abs(moves + sign * steps)[large]
                if large.any() and (left < np.abs(steps[large]) / 2).all():
                    logs = np.r_[0, np.cumsum(sign * steps)]
                    factors = np.exp(logs - logs[-1])[order.argsort()]
                    rows.values = {name: x * factors for name, x in rows.values.items()}
                    rows.chosen.append(f"adjusted by {field.name!r}")
                    return

    @property
    def is_in_percent(self) -> bool:
        """Whether a sign says so."""
        column = self.close.column
        return "%" in column.heading or bool(column.has_sign("%").any())

    def _is_of_crsp(self) -> bool:
        return vocabulary.mentions(self.rows.table.headings[:100], vocabulary.CRSP)

    def kind_of_returns(self) -> str | None:
        """ "simple" or "log": by the user's word, the prices beside them, or else their name."""
        holds, names = self.rows.options["holds"], [self.close.label]
        if holds in ("simple_returns", "log_returns"):
            return holds.removesuffix("_returns")
        prices = (x for x in self.others[:20] if x.rank <= vocabulary.UNKNOWN)
        if kind := next(filter(None, (kind_of_returns(self.close, x) for x in prices)), None):
            return kind
        if vocabulary.mentions(names, vocabulary.LOGARITHMIC):
            return "log"
        is_change = self.close.rank == vocabulary.CHANGE or self.close.label == "RET"
        if is_change or vocabulary.mentions(names, vocabulary.SIMPLE) or self._is_of_crsp():
            return "simple"
        return None

    def take_logarithms(self, kind: str | None) -> float | None:
        """Turns simple returns into log returns in the same unit, and gives what 1 is in that."""
        rows, values = self.rows, self.values
        if kind != "simple":
            rows.chosen.append("taken as they stand, for log returns")
            return None
        unit: float = 100
        if not self.is_in_percent and values.min() >= -1:
            sizes = np.array([-1, 1]) * self.usual_return if self.usual_return else values
            unit = 1 if self._is_of_crsp() else likely_unit(sizes)
        if (lost := values <= -unit).any():
            raise InputError(
                f"The simple return at {rows.label(int(lost.argmax()))} is a total loss, which has "
                f"no logarithm. Remove that row, or set {option('holds', 'log_returns')} if they "
                "are such."
            )
        rows.values[CLOSE] = unit * np.log1p(values / unit)
        rows.chosen.append(
            f"simple returns in {'decimals' if unit == 1 else 'percent'}, turned into log returns"
        )
        return unit
