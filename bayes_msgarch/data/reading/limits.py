"""How large a file may be. Each limit is checked before the cells are parsed."""

from __future__ import annotations

from ...errors import InputError

MAX_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 4 * MAX_BYTES
MAX_ROWS = 1_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 30_000_000
_REMEDY = "which is the limit. Export only the series and dates that you need."


def check_size(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    sizes = {
        "rows": (rows, MAX_ROWS),
        "columns": (columns, MAX_COLUMNS),
        "cells": (cells or rows * columns, MAX_CELLS),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(f"It has more than {limit:,} {what}, {_REMEDY}")


def check_bytes(size: int, unpacked: bool = False) -> None:
    limit = MAX_UNPACKED_BYTES if unpacked else MAX_BYTES
    if size > limit:
        state = " unpacked" if unpacked else ""
        raise InputError(f"It is larger than {limit // 2**20} MB{state}, {_REMEDY}")
