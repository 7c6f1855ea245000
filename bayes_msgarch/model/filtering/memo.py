"""Remembers what was computed from a `FilterBank`, for as long as that lives."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

Memoised = TypeVar("Memoised", bound=Callable[..., Any])


def remembered(function: Memoised) -> Memoised:
    """Caches a function by bank and hashable positional arguments. Results must not be changed."""
    results: WeakKeyDictionary[Any, dict[Any, Any]] = WeakKeyDictionary()

    @wraps(function)
    def recall(fitted: Any, *arguments: Any) -> Any:
        known = results.setdefault(fitted, {})
        if arguments not in known:
            known[arguments] = function(fitted, *arguments)
        return known[arguments]

    return cast(Memoised, recall)
