"""The files that `--output` writes: netCDF, CSV or JSON, by the name's ending."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..display.tables import to_csv
from ..io.tables import write_json
from ..system.files import write_text


def write(
    paths: Sequence[str], result: Any, table: pd.DataFrame, about: dict[str, Any], **more: Any
) -> None:
    """Writes each output file. `about` goes into every CSV row, and JSON takes `more` as well."""
    for name in paths:
        ending = Path(name).suffix.lower()
        if ending == ".nc":
            result.save(name)
        elif ending == ".csv":
            write_text(name, to_csv(table.assign(**about)))
        else:
            write_json(name, table, **about, **more)
