"""Every public name explains each of its arguments and has real types, and its examples run."""

import doctest
import inspect
import re
import typing

import pytest
from test_released import public_callables

import bayes_msgarch as bm
from bayes_msgarch.api import arguments
from bayes_msgarch.inference.options import SAMPLERS
from bayes_msgarch.model.innovations import LAWS
from bayes_msgarch.model.innovations.frozen import LawName
from bayes_msgarch.model.means import MEANS
from bayes_msgarch.model.priors.named import PRIORS, PriorName
from bayes_msgarch.model.switching import SWITCHING
from bayes_msgarch.model.variances import VARIANCES

# What a class inherits, and the defaults of its fields, are not ours to describe.
MEMBERS = {
    name: x
    for name, x in public_callables().items()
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
        (arguments.VarianceName, VARIANCES),
        (arguments.SwitchingName, SWITCHING),
        (arguments.MeanName, MEANS),
        (arguments.Sampler, SAMPLERS),
        (LawName, LAWS),
        (PriorName, PRIORS.keys() - {"learned"}),
    ],
)
def test_an_editor_is_offered_every_choice(literal, known):
    assert set(typing.get_args(literal)) == set(known)
