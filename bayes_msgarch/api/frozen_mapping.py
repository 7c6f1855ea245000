"""A dictionary for the fields of an immutable model."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from ..model.priors.named import plain_data


class FrozenMapping(Mapping[str, Any]):
    """A dictionary of plain data that cannot change, and so can be hashed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._text = json.dumps(plain_data(values), sort_keys=True).replace("NaN", "null")

    def __getitem__(self, name: str) -> Any:
        return json.loads(self._text)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(json.loads(self._text))

    def __len__(self) -> int:
        return len(json.loads(self._text))

    def __hash__(self) -> int:
        return hash(self._text)

    def __repr__(self) -> str:
        return repr(dict(self))
