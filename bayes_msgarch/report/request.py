"""What a report needs beyond its own fit and backtest: a book, further fits, and further files."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..api.base_fit import BaseFit
from ..book.portfolio import Portfolio
from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..fit import Fit
from ..inference.estimation import estimate_model
from ..inference.options import IN_PYMC, Options
from ..msgarch import MSGARCH
from ..system.files import PathLike, check_destination, write_text
from .background import in_background
from .challenger import WITH_HIGHS_AND_LOWS, range_model
from .content import Content, work_out
from .forecasts import prepare
from .holding import Holding
from .inputs import LASTING, Challenger, ReportInputs

EXPORTS = (".xlsx", ".json")


def lasting_model() -> MSGARCH:
    return MSGARCH(
        2, "gjr", "skew_student", switching="level", priors="persistent", mean="constant"
    )


def usual_challengers(fit: BaseFit, options: Options, ranges: Any = None) -> dict[str, Challenger]:
    """The fits that stand beside the default model's. The report shows each one that is here."""
    wanted = {LASTING: (lasting_model(), None, "the state of the market")}
    if ranges is not None:
        wanted[WITH_HIGHS_AND_LOWS] = (range_model(), ranges, "a second opinion on the losses")
    challengers = {}
    for name, (model, exogenous, role) in wanted.items():
        model = replace(model, scheduled=fit.lead.definition.spec.scheduled)
        own = fit.fitted.observed
        try:
            given = Observed.check(fit.returns, exogenous, carried=model.definition.spec.regressors)
            observed = replace(given, calendar=own.calendar, events=own.events)
            challengers[name] = Challenger(
                Fit(model, estimate_model(model.definition, observed, options)), role
            )
        except InputError as error:  # the forecast does not depend on it
            warn([Doubt("challenger_failed", name=name, reason=str(error))])
    return challengers


def challengers_beside(
    fit: BaseFit, holding: Holding, options: Options, ranges: Any = None
) -> AbstractContextManager[Mapping[str, Challenger]]:
    """The `usual_challengers`, fitted while the rest is made if there is a core for it."""
    if options.cores == 1 or options.sampler in IN_PYMC:  # PyMC forks, which threads make unsafe
        return nullcontext(usual_challengers(fit, options, ranges))
    importlib.import_module(".figures", __package__)  # two threads may not import a package at once

    def prepared() -> dict[str, Challenger]:
        challengers = usual_challengers(fit, replace(options, progressbar=False), ranges)
        for challenger in challengers.values():
            prepare(challenger.fit, holding if isinstance(fit, Fit) else None)
        return challengers

    return in_background(prepared)


def check_exports(export: PathLike | Sequence[PathLike], data: Any) -> list[Path]:
    names = [export] if isinstance(export, str | os.PathLike) else list(export)
    source = data if isinstance(data, str | os.PathLike) else None
    paths = [check_destination(name, [source] if source else []) for name in names]
    for path in paths:
        if path.suffix.lower() not in EXPORTS:
            raise InputError(
                f"The name {path} must end in {' or '.join(EXPORTS)}, to say what to write."
            )
    return paths


def holding_of(book: Portfolio, given: Holding) -> Holding:
    if given.side != "long" or given.size is not None or given.per_unit != 100:
        raise InputError(
            "A book has its own sizes, sides and units, so leave position, position_size and units "
            "out. A short position has a negative value."
        )
    if given.currency and book.currency not in ("", given.currency):
        raise InputError(f"The book is in {book.currency}, and not in {given.currency}.")
    return Holding("long", book.book.base, book.currency or given.currency, 100)


def draft(subject: ReportInputs) -> tuple[Content, str]:
    """What the report says, and its page."""
    from .figures import own_figures, regimes_figure  # matplotlib is slow to import
    from .page import as_html

    figures = own_figures(subject)  # first, as the challengers may still be sampling
    content = work_out(subject)
    return content, as_html(content, figures | {"regimes": regimes_figure(subject)})


def publish(content: Content, html: str, page: Path, exports: Sequence[Path] = ()) -> None:
    from .exports import write_json, write_workbook

    write_text(page, html)
    for path in exports:
        (write_json if path.suffix.lower() == ".json" else write_workbook)(content, path)
