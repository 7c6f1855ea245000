"""The files that `--output` writes: netCDF, CSV or JSON, by the name's ending."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..display.tables import to_csv
from ..errors import InputError
from ..system.files import check_destination, write_text
from ..system.release import VERSION

FORMAT_VERSION = 1


def check_outputs(paths: Sequence[str], data: str, endings: Sequence[str]) -> None:
    """Checks the output names before the sampling, so that no work is lost to a mistyped one."""
    for name in paths:
        path = check_destination(name, data)
        if path.suffix.lower() not in endings:
            raise InputError(
                f"The name {name} must end in {' or '.join(endings)}, to say what to write."
            )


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
            head = {"format_version": FORMAT_VERSION, "created_by": f"bayes-msgarch {VERSION}"}
            content = head | about | more | {"results": records(table)}
            write_text(name, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    # pandas writes dates in ISO form, and what JSON cannot hold as null.
    return list(
        json.loads(
            table.reset_index().to_json(orient="records", date_format="iso", double_precision=15)
        )
    )
