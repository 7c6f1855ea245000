"""A table of results as a file, in the format that its name's ending asks for."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..system.files import PathLike, atomically, check_destination, write_text
from ..system.release import VERSION

FORMAT_VERSION = 1


def check_outputs(paths: Sequence[PathLike], data: PathLike | None, endings: Sequence[str]) -> None:
    """Checks the output names before the sampling, so that no work is lost to a mistyped one."""
    for name in paths:
        if check_destination(name, [data] if data else []).suffix.lower() not in endings:
            raise InputError(
                f"The name {name} must end in {' or '.join(endings)}, to say what to write."
            )


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    # pandas writes dates in ISO form, and what JSON cannot hold as null.
    text = table.reset_index().to_json(orient="records", date_format="iso", double_precision=15)
    return list(json.loads(text))


def write_json(path: PathLike, table: pd.DataFrame, **more: Any) -> None:
    head = {"format_version": FORMAT_VERSION, "created_by": f"bayes-msgarch {VERSION}"}
    content = head | more | {"results": records(table)}
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    import pyarrow.parquet

    flat = table.reset_index()
    for name, column in flat.items():  # dates beside positions, if some series have no dates
        if pd.api.types.infer_dtype(column).startswith("mixed"):
            flat[name] = column.map(str, na_action="ignore")
    arrow = pyarrow.Table.from_pandas(flat, preserve_index=False)
    versioned = arrow.schema.metadata | {b"format_version": str(FORMAT_VERSION).encode()}
    with atomically(path) as draft:
        pyarrow.parquet.write_table(arrow.replace_schema_metadata(versioned), draft)
