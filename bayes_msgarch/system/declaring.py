"""How an option is declared, and what follows from that: its check, its docstring and its flag.

The options themselves are in `options.py`. Nothing here may import NumPy, since `--help` needs it.
"""

from __future__ import annotations

import dataclasses
import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from ..errors import check_choice

Group = TypeVar("Group")
Documented = TypeVar("Documented", bound=Callable[..., Any])


@dataclasses.dataclass(frozen=True, repr=False)
class Option:
    """What is said of an option beside its type, as in ``Annotated[int, Option("How many.")]``."""

    text: str  # for the docstring and for --help
    default: Any = None
    kind: str = ""  # the type in words, where the annotation does not give them
    flag: str | bool = True  # the command's name for it, if that differs; False for none
    parse: Callable[[str], Any] | None = None  # from the command's text, if not by the type
    metavar: str | tuple[str, ...] | None = None  # a tuple takes a value for each of its names
    count: Literal["one", "several", "any", "repeated"] = "one"  # of values after the flag
    annotation: Any = None  # `declared` fills this in

    def __repr__(self) -> str:
        return "..."

    @property
    def types(self) -> list[Any]:
        """The types that it may have, but for None."""
        is_union = get_origin(self.annotation) in (Union, UnionType)
        types = get_args(self.annotation) if is_union else [self.annotation]
        return [x for x in types if x is not NoneType]

    @property
    def choices(self) -> tuple[str, ...]:
        """Its values, if the annotation lists them all."""
        first, *others = self.types
        return get_args(first) if get_origin(first) is Literal and not others else ()

    @property
    def type_in_words(self) -> str:
        if self.kind:
            words = self.kind
        elif self.choices:
            words = "{" + ", ".join(f'"{x}"' for x in self.choices) + "}"
        else:
            words = " or ".join(x.__name__ for x in self.types)
        return f"{words}, optional" if self.default is None else words


@cache
def declared(group: Any) -> dict[str, Option]:
    """The options of a group, which is a TypedDict or a dataclass, by name."""
    options = {}
    for name, annotated in inspect.get_annotations(group).items():
        if annotated is not dataclasses.KW_ONLY:
            annotation, option = get_args(annotated)
            default = getattr(group, name) if dataclasses.is_dataclass(group) else option.default
            options[name] = dataclasses.replace(option, annotation=annotation, default=default)
    return options


def completed(group: type[Group], given: Mapping[str, Any]) -> Group:
    """The `given` options with the defaults of the others. A name that is unknown is refused."""
    options = declared(group)  # type: ignore[arg-type]
    for name in given:
        check_choice("option", name, options)
    return group(**{name: given.get(name, x.default) for name, x in options.items()})


def only(group: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `given` options that belong to the group."""
    return {name: x for name, x in given.items() if name in declared(group)}


def documents(group: Any) -> Callable[[Documented], Documented]:
    """A decorator that lists a group's options in a numpydoc docstring.

    They come at the end of the Parameters. A function's signature shows them in the place of its
    ``**options``, so that a notebook can complete them.
    """

    entries = "".join(
        f"\n{name} : {x.type_in_words}\n{textwrap.indent(textwrap.fill(x.text, 92), '    ')}"
        for name, x in declared(group).items()
    )

    def decorate(function: Any) -> Any:
        before, heading, rest = (inspect.getdoc(function) or "").partition("Parameters\n----------")
        parameters, gap, after = rest.partition("\n\n")
        function.__doc__ = before + heading + parameters + entries + gap + after
        if not isinstance(function, type):
            _show_keywords(function, declared(group))
        elif not dataclasses.is_dataclass(function):
            _show_keywords(vars(function)["__init__"], declared(group))
        return function

    return decorate


def _show_keywords(function: Any, options: dict[str, Option]) -> None:
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    keywords = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=x.default, annotation=x.annotation
        )
        for name, x in options.items()
    ]
    function.__signature__ = signature.replace(parameters=[*named, *keywords])
