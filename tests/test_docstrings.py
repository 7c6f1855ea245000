"""Every public name explains each of its arguments and has real types, and its examples run."""

import doctest
import inspect
import re
import typing

import pytest

import bayes_msgarch as bm
from bayes_msgarch import options
from bayes_msgarch.model.innovations import LAWS
from bayes_msgarch.model.innovations.frozen import LawName
from bayes_msgarch.model.priors.named import PRIORS, PriorName
from bayes_msgarch.model.switching import SWITCHING
from bayes_msgarch.model.variances import VARIANCES

# Results are made by functions, and not by calling their classes.
NOT_CALLED = ("Fit", "BookFit", "Backtest", "PriorComparison", "ModelComparison")


def own_members(kind):
    ours = [x for x in kind.__mro__ if x.__module__.startswith("bayes_msgarch")]
    return [name for x in ours for name in vars(x) if name[0] != "_"]


def public_callables():
    found = {name: getattr(bm, name) for name in bm.__all__}
    for module in ("plots", "datasets"):
        found |= {f"{module}.{x}": getattr(found[module], x) for x in found[module].__all__}
    found["innovation()"] = type(bm.innovation("normal"))
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            found |= {f"{name}.{x}": getattr(kind, x) for x in own_members(kind)}
    return {name: x for name, x in found.items() if name not in (*NOT_CALLED, "innovation()")}


# What a class inherits, and the defaults of its fields, are not ours to describe.
MEMBERS = {
    name: x
    for name, x in public_callables().items()
    if ":meta private:" not in (inspect.getdoc(x) or "")
    if (getattr(x, "__module__", None) or "").startswith("bayes_msgarch") or isinstance(x, property)
}
CALLS = [
    name
    for name, x in MEMBERS.items()
    if (inspect.isfunction(x) or inspect.isclass(x) or inspect.ismethod(x))
    and not name.endswith(("Error", "Warning", "Forecaster"))
]


def test_every_public_name_has_a_docstring():
    assert [name for name in bm.__all__ if not getattr(bm, name).__doc__] == []
    assert [name for name, x in MEMBERS.items() if not x.__doc__] == []


def test_every_argument_and_result_is_explained_and_typed():
    assert len(CALLS) > 60
    faults = []
    for name in CALLS:
        text = inspect.getdoc(MEMBERS[name]) or ""
        section = text.partition("Parameters\n----------\n")[2]
        entries = re.findall(r"^([*\w, ]+?)(?: : .*)?\n    \S", section, re.MULTILINE)
        explained = {word for entry in entries for word in re.findall(r"\w+", entry)}
        signature = inspect.signature(MEMBERS[name])
        for x in signature.parameters.values():
            untyped = x.annotation in (x.empty, "Any")
            if x.name not in ("self", "cls") and (x.name not in explained or untyped):
                faults.append(f"{name}: {x.name}")
        gives = signature.return_annotation not in (None, "None", signature.empty)
        if gives and "Returns\n-------" not in text:
            faults.append(f"{name}: its result")
    assert faults == []


@pytest.mark.parametrize(
    "name", [name for name, x in MEMBERS.items() if ">>>" in (x.__doc__ or "")]
)
def test_the_examples_hold(name):
    text = inspect.getdoc(MEMBERS[name])
    example = doctest.DocTestParser().get_doctest(text, {"bm": bm}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize(
    ("literal", "known"),
    [
        (options.VarianceName, VARIANCES),
        (options.SwitchingName, SWITCHING),
        (LawName, LAWS),
        (PriorName, PRIORS.keys() - {"learned"}),
    ],
)
def test_an_editor_is_offered_every_choice(literal, known):
    assert set(typing.get_args(literal)) == set(known)
