"""The book's part of the morning: on the page, in the terminal and in the files."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from ..book import page, printouts, rules
from ..data.dates import period_of, show
from ..document.parts import (
    Card,
    Caution,
    Columns,
    Facts,
    Heading,
    Items,
    Paragraph,
    Part,
    Row,
    Sparkline,
    Table,
)
from ..document.words import confidence, counted, horizon_in_words
from .book import CHANGES, LEAD, BookMorning
from .status import OK

_LAST_MORNINGS, _PICTURED_DAYS = 10, 60
_MOST_POSITIONS = 15
_LEAD_NAME = f"{confidence(LEAD[1])} VaR"


def _money(morning: BookMorning) -> page.Money:
    assert morning.book is not None
    return page.Money(morning.book.book.base, morning.book.currency)


def _lead(morning: BookMorning) -> pd.Series:
    assert morning.figures is not None
    return morning.figures.loc[LEAD]


def _about(morning: BookMorning) -> str:
    assert morning.book is not None
    book, money = morning.book.book, _money(morning)
    nav = "" if morning.nav is None else f" The NAV is {money.text(morning.nav)}."
    size = printouts.size(book, money.currency)
    return f"After the close of {show(book.closes[-1])}, the book has {size}.{nav}"


def _share(morning: BookMorning, loss: float) -> str:
    return "" if morning.nav is None else f"{loss / morning.nav:.2%} of NAV"


def _change(morning: BookMorning) -> str:
    lead, money = _lead(morning), _money(morning)
    if pd.isna(lead["previous"]):
        return "This is the first morning in the record."
    change = lead["value_at_risk"] - lead["previous"]
    text = (
        f"{'Up' if change >= 0 else 'Down'} {money.number(abs(change))} since "
        f"{show(morning.since)}, when it was {money.number(lead['previous'])}."
    )
    if pd.isna(lead["trades"]):
        return f"{text} It cannot be split, as a position that was sold has no prices."
    parts = [f"{x} {'+' if round(lead[x]) > 0 else ''}{money.number(lead[x])}" for x in CHANGES]
    return f"{text} That is {', '.join(parts[:-1])} and {parts[-1]}.".replace(
        " -", " \N{MINUS SIGN}"
    )


def _overshootings(morning: BookMorning) -> tuple[str, str]:
    record, money = morning.record, _money(morning)
    assert record is not None
    judged = record.dropna(subset="outcome")
    if judged.empty:
        return "None yet", "No VaR that was issued for the book has an outcome yet."
    last = judged.iloc[-1]
    text = (
        f"On {show(judged.index[-1])} the book {'lost' if last['outcome'] < 0 else 'gained'} "
        f"{money.number(abs(last['outcome']))}, against a VaR of "
        f"{money.number(-last['value_at_risk'])}."
    )
    if blank := len(record) - len(judged):
        text += f" A VaR or its outcome is missing for {counted(blank, 'further day')}."
    if judged["violation"].sum() > rules.MOST_OVERSHOOTINGS:
        text += f" Under the UCITS guidelines, more than {rules.MOST_OVERSHOOTINGS} are reported."
    return f"{judged['violation'].sum()} in {counted(len(judged), 'day')}", text


def in_lines(morning: BookMorning) -> list[Part]:
    """For the terminal."""
    if morning.book is None or morning.figures is None:
        return [f"The book has FAILED: {morning.reason}"]
    money, lines = _money(morning), []
    if morning.status != OK:
        lines.append((morning.status.upper(), morning.reason))
    for (days, level), row in morning.figures.iterrows():
        risk, shortfall = (money.text(row[x]) for x in ("value_at_risk", "expected_shortfall"))
        share = _share(morning, row["value_at_risk"])
        text = f"VaR {risk}{f' ({share})' if share else ''}, ES {shortfall}"
        lines.append((f"{confidence(level)}, {counted(days, 'day')}", text))
    lines.append((f"Change in {_LEAD_NAME}", _change(morning)))
    lines.append(("Overshootings", ". ".join(_overshootings(morning))))
    if morning.limits is not None:
        lines.append(("Limits", ". ".join(page.limits_in_words(morning.limits))))
    return [Paragraph(_about(morning), wrap=True), Facts(lines, wrap=True)]


def tables(morning: BookMorning) -> dict[str, Table]:
    if morning.book is None or morning.figures is None or morning.record is None:
        return {}
    money = _money(morning)
    found = {"figures": _figures_table(morning)}
    found["exposure"] = page.exposure_table(morning.book.book.today, morning.nav)
    if morning.limits is not None:
        found["limits"] = page.limits_table(morning.limits, money)
    for by, split in morning.splits.items():
        found[f"{by}s"] = _split_table(split, money)
    return found | {"record": _record_table(morning.record, money)}


def _figures_table(morning: BookMorning) -> Table:
    assert morning.book is not None
    assert morning.figures is not None
    rows, period = morning.figures.reset_index(), period_of(morning.book.book.moves.index)
    rows["label"] = [
        f"{confidence(x.level)}, {horizon_in_words(x.horizon, period)}" for x in rows.itertuples()
    ]
    columns: Columns = {"label": ("Figure", "text"), "value_at_risk": ("VaR", "loss")}
    if morning.nav is not None:
        rows["share_of_nav"] = rows["value_at_risk"] / morning.nav
        columns["share_of_nav"] = ("Of NAV", "share")
    columns["expected_shortfall"] = ("ES", "loss")
    remark = ""
    if morning.since is not None:
        columns["previous"] = (f"VaR issued\nafter {show(morning.since)}", "loss")
        columns |= {x: (f"Change\nfrom {x}", "loss") for x in CHANGES}
        remark = (
            "Trades are the change from the last holdings to today's. Events are those that have "
            "entered or left the horizon. Markets are the rest: prices, volatilities and the time "
            "that has passed."
        )
    return Table("The book's risk", rows, columns, remark, losses=_money(morning))


def _split_table(split: pd.DataFrame, money: page.Money) -> Table:
    by = str(split.index.name)
    columns: Columns = {
        by: (by.capitalize(), "text"),
        "value": ("Value", "loss"),
        "exposure": ("Exposure", "loss"),
        "value_at_risk": ("Part of VaR", "loss"),
        "standalone_value_at_risk": ("VaR if held alone", "loss"),
    }
    rows = printouts.largest(split, "value_at_risk", len(split)).rename(index={"total": "Total"})
    remark = f"This is the one-day {_LEAD_NAME}. A negative part is a hedge."
    return Table(f"Risk by {by}", rows.reset_index(), columns, remark, "sum", money)


def _record_table(record: pd.DataFrame, money: page.Money) -> Table:
    rows = pd.DataFrame(
        {
            "day": list(map(show, record.index)),
            "value_at_risk": -record["value_at_risk"].to_numpy(),
            "profit": record["outcome"].to_numpy(),
            "overshooting": record["violation"].where(record["outcome"].notna()).to_numpy(),
        }
    )
    columns: Columns = {
        "day": ("Day", "text"),
        "value_at_risk": (f"{_LEAD_NAME} that was issued", "loss"),
        "profit": ("Profit", "loss"),
        "overshooting": ("Result", "broken"),
    }
    remark = (
        "The profit is that of the holdings of the evening before, left untouched. These are the "
        "last days, and every overshooting of the last year."
    )
    return Table("The book's record", rows.iloc[::-1], columns, remark, losses=money)


def page_parts(morning: BookMorning) -> list[Part]:
    if morning.book is None or morning.record is None:
        return [Caution(morning.reason, "The book has no figures.")]
    money, lead, shown = _money(morning), _lead(morning), tables(morning)
    parts: list[Part] = [Paragraph(_about(morning), style="quiet")]
    if morning.status != OK:
        parts.append(Caution(morning.reason, f"The book's figures are {morning.status}."))
    parts += [Caution(x.text()) for x in morning.doubts if x.code == "old_holdings"]

    share = _share(morning, lead["value_at_risk"])
    risk: list[Part] = [
        Paragraph(money.text(lead["value_at_risk"]), style="value"),
        *([Paragraph(share, style="answer")] if share else []),
        _change(morning),
    ]
    count, last = _overshootings(morning)
    is_many = morning.record["violation"].sum() > rules.MOST_OVERSHOOTINGS
    counts: list[Part] = [Paragraph(count, style="value red" if is_many else "value"), last]
    if morning.record["outcome"].notna().any():
        counts.append(_picture(morning.record, lead["value_at_risk"]))
        counts.append(Paragraph("Each day's profit, over its VaR in blue.", style="quiet"))
    cards = [
        Card(f"{_LEAD_NAME} for {show(lead['time'])}", risk, "lead"),
        Card(
            "Overshootings of the VaR that was issued", counts, "lead doubts" if is_many else "lead"
        ),
        page.exposure_card(shown["exposure"]),
    ]
    parts.append(Row(cards))
    if morning.limits is not None:
        parts.append(Row([page.limits_card(morning.limits)]))
    if doubts := [x.text() for x in morning.doubts if not x.is_note and x.code != "old_holdings"]:
        parts.append(Card("Doubts about the book", [Items(doubts)], "doubts"))
    parts += [shown[x] for x in ("figures", "limits") if x in shown]
    parts += [_shortened(shown[f"{by}s"]) for by in morning.splits]
    if len(rows := shown["record"].rows):
        is_kept = rows["overshooting"].eq(True) | rows.index.isin(rows.index[:_LAST_MORNINGS])
        parts.append(replace(shown["record"], rows=rows[is_kept]))
    return [*parts, Heading("The series")]


def _picture(record: pd.DataFrame, today: float) -> Table:
    last = record.iloc[-_PICTURED_DAYS:]
    profits, risks = last["outcome"].fillna(0.0).tolist(), last["value_at_risk"].tolist()
    line = Sparkline(
        profits, last["violation"].tolist(), risks, -today, max(len(last), _PICTURED_DAYS // 2)
    )
    return Table("", pd.DataFrame({"line": [line]}), {"line": ("", "text")}, style="picture")


def _shortened(split: Table) -> Table:
    rows = split.rows.set_index(split.rows.columns[0])
    return replace(
        split, rows=printouts.largest(rows, "value_at_risk", _MOST_POSITIONS).reset_index()
    )
