"""A report's words for every model, which would take minutes to reach through reports."""

import re

import pytest

import bayes_msgarch as bm
from bayes_msgarch.doubts.doubt import Doubt
from bayes_msgarch.inference.regimes import Description
from bayes_msgarch.report import words

INTERNAL = r'\b[a-z]+_[a-z]+\b|\w\[\d|\w="|\b(omega|alpha|beta|gamma|nu|ewma|nuts|gjr|ESS|R-hat)\b'


@pytest.mark.parametrize("variance", ["egarch", "aparch", "csgarch"])
@pytest.mark.parametrize("law", ["skew_ged", "skew_stable"])
def test_every_parameter_and_model_has_words(variance, law):
    model = bm.MSGARCH(2, variance, law, mean="arma11")
    verdict = Description("spells", "", (0, 1), ("calm", "turbulent"))
    for slot in model.definition.spec.slots:
        assert not re.search(
            INTERNAL + r"|\b(delta|eta|rho|xi|phi|mu|theta)\b", words.quantity(slot.label, verdict)
        )
    assert not re.search(INTERNAL, words.model(model.definition))


@pytest.mark.parametrize(
    ("option", "phrase"),
    [
        ({"init": "presample"}, "starts a step before the first return"),
        ({"init": "unconditional"}, "starts at its long-run level"),
        ({"in_mean": "volatility"}, "the volatility in the mean"),
    ],
)
def test_the_start_and_a_premium_are_described(option, phrase):
    assert phrase in words.model(bm.MSGARCH(1, mean="constant", **option).definition)
    assert phrase not in words.model(bm.MSGARCH(1, mean="constant").definition)


def test_a_report_names_no_parameter_and_no_option():
    doubt = Doubt("at_limit", label="nu[1]", name="nu", side="lower", limit=2.1)
    assert doubt.text(
        words.ReportReader(Description("mixture", "", (0, 1), ("narrow", "wide")))
    ) == (
        "The data press the thinness of the tails in the wide regime against its lower limit of "
        "2.1, so the forecast depends on that limit. Check the data, or have that limit moved."
    )
