"""The subcommand `validate`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..backtesting import verdicts
from ..backtesting.given import GIVEN
from ..data.firm_figures import read_figures
from ..data.reading.options import READ_OPTIONS, ReadOptions
from ..desk.results import PanelFit
from ..desk.validation import validate
from ..display import briefs
from ..display.tables import to_text
from ..doubts.doubt import held_back, warn
from ..errors import InputError
from ..io.tables import check_outputs
from ..system.files import write_text
from . import outputs
from .inputs import fit_options, given

_PAGES = (".html", ".htm")


def of_file(arguments: Namespace) -> None:
    from ..report.validation import as_html  # matplotlib is slow to import

    path = Path(arguments.data).expanduser()
    written = arguments.output or [f"{path.stem}-validation.html"]
    check_outputs(written, path, (*_PAGES, ".nc", ".csv", ".json"))
    for name in given(arguments, ("column", "name", "holds", "nonpositive")):
        raise InputError(f"--{name} is for a file of prices. Name these columns with --columns.")
    options = ReadOptions.check(**given(arguments, READ_OPTIONS))
    profits, risk, shortfall, reading = read_figures(path, options, dict(arguments.columns or ()))
    print(reading, end="\n\n", flush=True)
    alone: dict[str, Any] = {"challenger": None} if arguments.no_challenger else {}
    with held_back() as doubts:
        result = validate(profits, risk, shortfall, **alone, **fit_options(arguments))
    warn(doubts)
    summary = result.summary()
    ranking = result.compare() if len(result.models) > 1 else None
    pages = [x for x in written if x.lower().endswith(_PAGES)]
    try:
        print(briefs.backtest(result.results, summary, ranking, arguments.full).text(), flush=True)
    finally:  # a closed pipe must not cost the result
        for page in pages:
            write_text(page, as_html(result, arguments.title or path.name, reading, doubts))
        tables = [x for x in written if x not in pages]
        outputs.write(tables, result, summary, {"source": path.name})
    print(f"\nSaved to {', '.join(written)}")


def of_record(arguments: Namespace) -> None:
    check_outputs(arguments.output, None, (".csv", ".json"))
    for name in given(arguments, ("columns", *READ_OPTIONS)):
        raise InputError(f"--{name.replace('_', '-')} is for a file, and this is a folder of fits.")
    results = PanelFit.from_folder(arguments.data).validate()
    lines = {x: verdicts.in_a_line(y.results.tracks("long", 1)[GIVEN]) for x, y in results.items()}
    print(f"The one-day forecasts as they were issued:\n\n{to_text(pd.DataFrame(lines).T)}")
    if arguments.output:
        outputs.write(arguments.output, None, results.summary(), {})
        print(f"\nSaved to {', '.join(arguments.output)}")
