"""The report's plots, as images that the page can hold."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..document.parts import Picture
from ..doubts.readers import Reader, read_by
from ..fit import Fit
from ..inference.regimes import describe_regimes
from ..risk.reliance import MEASURES
from .plots import backtests, checks, posterior, series
from .plots.series import regime_episodes
from .plots.style import SQUARE, WIDE
from .subject import BookSubject, Subject, Tested

_POINTS = 72  # to an inch, as SVG has them
_PHONE = (4.2, 3.1)


def _svg(draw: Callable[..., Any], size: tuple[float, float], reader: Reader) -> str:
    figure = Figure(size, dpi=_POINTS)
    canvas = FigureCanvasSVG(figure)
    ax = figure.subplots()
    with read_by(reader):
        draw(ax=ax)
    legend = ax.get_legend()
    for text in (ax.xaxis.label, ax.yaxis.label, *(legend.get_texts() if legend else ())):
        if size == _PHONE:
            text.set_fontsize("x-small")
    # Left to savefig, the layout would cost a whole drawing more.
    ConstrainedLayoutEngine().execute(figure)
    buffer = io.BytesIO()
    # Fixed ids and no date, so that the same inputs give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "report"}):
        canvas.print_svg(buffer, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _wide(caption: str, draw: Callable[..., Any], reader: Reader) -> Picture:
    return Picture(caption, _svg(draw, WIDE, reader), _svg(draw, _PHONE, reader))


def regimes_figure(subject: Subject) -> Picture | None:
    state = subject.state_fit
    if describe_regimes(state.estimate).kind == "spells":
        caption = (
            "The spells of each regime: shaded with hindsight, and below as known at the time."
        )
        return _wide(caption, partial(regime_episodes, state), subject.reader(state))
    if state.model.regimes > 1:
        caption = "Which regime held, judged with hindsight."
        return _wide(caption, partial(series.regime_probabilities, state), subject.reader(state))
    return None


def factor_figure(factor: Fit, reader: Reader) -> Picture:
    caption = "Which regime of the common factor held, judged with hindsight."
    return _wide(caption, partial(series.regime_probabilities, factor), reader)


def profits_figure(
    subject: Tested, profits: np.ndarray, risk: pd.DataFrame, reader: Reader
) -> Picture:
    rows = risk[(risk["horizon"] == 1) & (risk["level"] == subject.light_level)]
    marks = {
        f"{reader.level(x.level)} {MEASURES[x.measure]} {subject.holding.number(x.loss)}": -x.loss
        for x in rows.itertuples()
    }
    caption = f"The next {subject.period}'s profit, in {len(profits):,} joint scenarios."
    return _wide(
        caption, partial(posterior.scenarios, profits, marks, subject.holding.unit), reader
    )


def backtest_figures(subject: Tested, models: list[str], reader: Reader) -> dict[str, Picture]:
    """The VaR of these `models`, at the lowest level if there are several, and Basel's light."""
    level = subject.light_level if len(models) > 1 else None
    draw = partial(backtests.value_at_risk, subject.backtest, level, models)
    if subject.is_fund or isinstance(subject, BookSubject):
        holding = subject.holding
        in_money = np.vectorize(lambda x: -holding.loss(x))
        draw = partial(
            backtests.outcomes_with_risk,
            subject.backtest,
            level,
            models,
            horizon=None,
            convert=in_money,
            outcome=f"profit in {holding.unit}",
        )
    caption = (
        f"Each {subject.period}'s VaR, forecast at the close before. Rings mark the violations."
    )
    figures = {"backtest": _wide(caption, draw, reader)}
    if subject.has_light:
        draw = partial(backtests.traffic_light, subject.backtest, subject.light_level, models)
        caption = "Violations in the last 250 days of the backtest, over the three zones."
        figures["traffic_light"] = _wide(caption, draw, reader)
    return figures


def model_figures(subject: Subject) -> tuple[list[Picture], list[Picture]]:
    """The wide figures of the forecast and the volatility, and the small ones of the checks."""
    fit = subject.lead
    spread = fit.estimate.filter.spec.spread
    period = subject.period
    wide = {
        "density": (
            f"The next {period}'s log return, allowing for doubt about the regime and the "
            f"parameters.",
            partial(
                posterior.predictive_density, subject.fit, subject.levels, subject.holding.side
            ),
        ),
        "volatility": (
            f"Each {period}'s {spread}, given the returns before it.",
            partial(series.volatility, fit),
        ),
    }
    small: dict[str, Callable[..., Any]] = {
        f"How a move carries into the next {period}'s {spread}, with 90% bands.": (
            posterior.news_impact
        ),
        "Where each return fell in its forecast distribution. The bars should be level.": (
            checks.pit_histogram
        ),
        "The residuals should stay within the band, in the tails too.": checks.residual_quantiles,
        "Bars far outside the band are patterns that the model misses.": (
            checks.residual_autocorrelation
        ),
    }
    reader = subject.reader()
    return (
        [_wide(caption, draw, reader) for caption, draw in wide.values()],
        [
            Picture(caption, _svg(partial(draw, fit), SQUARE, reader))
            for caption, draw in small.items()
        ],
    )
