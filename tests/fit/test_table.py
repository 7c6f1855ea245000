"""`bm.table`, read back from each format and compared with the fits' own figures."""

import io
import math
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arch import arch_model
from user import groups_of

import bayes_msgarch as bm

ALPHA, GAMMA, NU = (
    "\N{GREEK SMALL LETTER ALPHA}",
    "\N{GREEK SMALL LETTER GAMMA}",
    "\N{GREEK SMALL LETTER NU}",
)
DASH, MINUS, TIMES = "\N{EN DASH}", "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
GARCH = bm.MSGARCH(1, "garch", "normal", init="presample")
STAYING = [[0.99, 0.01], [0.02, 0.98]]


class Shown(HTMLParser):
    """The table as a notebook shows it."""

    def __init__(self, table):
        super().__init__()
        self.rows, self.tags, self.note, self.inside = [], set(), "", None
        self.feed(table._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.inside = tag
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.inside = None

    def handle_data(self, data):
        if self.inside in ("td", "th"):
            self.rows[-1][-1] += data
        elif self.inside == "small":
            self.note += data

    @property
    def labels(self):
        return [row[0] for row in self.rows if row[0]]

    def pair(self, label, section=None):
        """A row's cells, and those beneath them."""
        first = [row[0] for row in self.rows]
        at = first.index(label, first.index(section) if section else 0)
        return self.rows[at][1:], self.rows[min(at + 1, len(first) - 1)][1:]


def numbers(cell):
    text, _, raised = cell.replace(MINUS, "-").partition(f" {TIMES} 10")
    power = int(raised.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")) or 0)
    return [float(x) * 10.0**power for x in re.findall(r"-?[\d.]+", text)]


@pytest.fixture(scope="module")
def nasdaq():
    return bm.datasets.load("nasdaq")["2015":]


@pytest.fixture(scope="module")
def ml(nasdaq):
    return GARCH.fit_ml(nasdaq)


@pytest.mark.parametrize(("robust", "covariance"), [(False, "classic"), (True, "robust")])
def test_maximum_likelihood_reads_as_in_arch(nasdaq, ml, robust, covariance):
    theirs = arch_model(nasdaq, mean="Zero").fit(
        disp="off", cov_type=covariance, backcast=float(np.mean(nasdaq**2))
    )
    shown = Shown(bm.table(ml, robust=robust))
    assert shown.labels == ["ω", ALPHA, "β", "Log-likelihood", "AIC", "BIC", "Returns"]
    for label, value, error in zip(shown.labels[:3], theirs.params, theirs.std_err, strict=True):
        (estimate,), (beneath,) = shown.pair(label)
        assert numbers(estimate) == pytest.approx([value], rel=0.01)
        assert numbers(beneath) == pytest.approx([error], rel=0.03)
        assert re.fullmatch(r"\(.+\)", beneath)
    foot = [numbers(row[1])[0] for row in shown.rows[-4:]]
    assert foot == pytest.approx([theirs.loglikelihood, theirs.aic, theirs.bic, 1006], abs=0.06)
    assert ("robust standard errors" in shown.note) == robust


def test_a_posterior_reads_as_its_draws(fit):
    beta = groups_of(fit.idata)["posterior"]["beta"].to_numpy()[..., 1].ravel()
    shown = Shown(bm.table(fit, credible=0.8))
    (estimate,), (beneath,) = shown.pair("β", "Regime 1")
    expected = np.quantile(beta, [0.5, 0.1, 0.9])
    assert numbers(estimate) + numbers(beneath) == pytest.approx(expected, abs=5e-4)
    assert shown.note.startswith("Posterior medians, with 80% credible intervals")
    assert shown.labels[-5:] == ["Log-likelihood", "DIC", "WAIC", "LOOIC", "Returns"]

    table = bm.table({"two": fit}, spread="sd")
    row = table.to_frame().loc["beta[1]", "two"]
    assert row.to_dict() == pytest.approx({"estimate": beta.mean(), "sd": beta.std(ddof=1)})
    assert "Posterior means, with standard deviations" in repr(table)
    assert table.to_frame().loc["waic", ("two", "estimate")] == fit.information_criteria()["waic"]


def test_rows_come_by_regime_and_are_blank_where_a_model_lacks_them(fit, returns):
    shown = Shown(bm.table({"one": GARCH.fit_ml(returns), "two": fit}))
    regime = ["ω", ALPHA, GAMMA, "β", NU, "ξ"]
    assert shown.labels == [
        *["All regimes", "μ", "Regime 0", *regime, "Regime 1", *regime],
        *["Transition probabilities", "p₀₀", "p₁₁", "Variance", "Innovations"],
        *["Log-likelihood", "AIC", "BIC", "DIC", "WAIC", "LOOIC", "Returns"],
    ]
    for label, filled in [(GAMMA, [False, True]), ("β", [True, True]), ("AIC", [True, False])]:
        assert list(map(bool, shown.pair(label)[0])) == filled
    assert shown.pair("Variance")[0] == ["garch", "gjr"]
    assert "one: maximum likelihood" in shown.note
    assert "two: posterior medians" in shown.note
    assert "cannot be compared" not in shown.note


def test_a_lone_regime_stands_beside_what_others_share(nasdaq, ml):
    values = {"omega": [0.02, 0.2], "alpha": 0.1, "beta": 0.75, "transition": STAYING}
    two = bm.MSGARCH(2, "garch", "normal", shared=["beta"]).fix(nasdaq, values)
    shown = Shown(bm.table([ml, two]))
    assert shown.labels.count("β") == 1
    assert shown.pair("β", "All regimes")[0] == [
        f"{ml.summary().loc['beta[0]', 'mean']:.3f}",
        "0.75",
    ]
    assert shown.pair("p₁₁") == (["", "0.98"], ["", "(fixed)"])


def test_three_regimes_show_every_move(nasdaq):
    matrix = np.array([[0.9, 0.06, 0.04], [0.1, 0.7, 0.2], [0.05, 0.15, 0.8]])
    values = {"omega": [0.2, 1, 3], "alpha": 0.1, "transition": matrix}
    frame = bm.table(bm.MSGARCH(3, "arch", "normal").fix(nasdaq, values)).to_frame()
    np.testing.assert_allclose(frame.filter(like="transition", axis=0).iloc[:, 0], matrix.ravel())


def test_fixed_values_and_estimates_at_a_limit_are_marked(nasdaq):
    fixed = {"nu": 6.125, "transition": STAYING}
    fits = [bm.MSGARCH(1).fit_ml(nasdaq), bm.MSGARCH(2, "arch", fixed=fixed).fit_ml(nasdaq)]
    shown = Shown(bm.table(fits))
    assert shown.pair(NU, "Regime 1") == (["", "6.125"], ["", "(fixed)"])
    assert shown.pair("p₀₀") == (["", "0.99"], ["", "(fixed)"])
    estimates, beneath = shown.pair(ALPHA)  # an index does not grow wilder after a rise
    assert (estimates[0], beneath[0]) == ("0.000", f"({DASH})")
    assert "no standard error" in shown.note


def test_decimal_returns_keep_their_digits(nasdaq, ml):
    table = bm.table({"percent": ml, "decimal": GARCH.fit_ml(nasdaq / 100)})
    for percent, decimal in Shown(table).pair("ω"):
        assert decimal.endswith(f" {TIMES} 10⁻⁶")
        assert numbers(decimal)[0] == pytest.approx(numbers(percent)[0] / 1e4)
    assert r"$\times$ 10$^{-6}$" in table.to_latex()


def test_fits_of_different_returns_are_told_apart(nasdaq, ml):
    values = {"omega": 0.05, "alpha": 0.1, "beta": 0.8}
    unscored = bm.MSGARCH(1, "garch", "normal", init="unconditional").fix(nasdaq, values)
    fits = [ml, GARCH.fix(nasdaq / 100, values | {"omega": 5e-6}), unscored, ml]
    table = bm.table(fits)
    assert Shown(table).rows[-2:] == [
        ["Returns", "1006", "1006", "1005", "1006"],
        ["Sample", "1", "2", "3", "1"],
    ]
    note = table.to_frame().attrs["note"]
    for text in (repr(table), table.to_latex(), table.to_markdown(), note):
        assert "cannot be compared" in " ".join(text.split())
    assert "Sample 3 has 1,005 returns, 2015-01-05 to 2018-12-31." in note


def test_the_automatic_forecaster_has_a_column_for_each_member(nasdaq):
    fit = bm.AutoGARCH().fit(nasdaq, random_seed=1, progressbar=False)
    frame = bm.table({"auto": fit}).to_frame().xs("estimate", axis=1, level="figure")
    assert list(frame) == ["auto (one regime)", "auto (lasting)"]
    medians = fit.summary()["median"]
    assert list(frame.loc["beta"]) == [medians["one_regime", "beta[0]"], medians["lasting", "beta"]]


def test_derived_rows_follow_from_the_parameters(nasdaq):
    values = {"omega": [0.02, 0.4], "alpha": 0.1, "beta": 0.8, "transition": STAYING}
    fit = bm.MSGARCH(2, "garch", "normal").fix(nasdaq, values)
    shown = Shown(bm.table(fit, derived=True))
    assert shown.pair("Long-run volatility", "Regime 1")[0] == ["2"]
    assert shown.pair("Expected duration", "Regime 1")[0] == ["50"]
    assert shown.pair("Stationary probability", "Regime 0")[0] == ["0.667"]
    assert "Persistence" not in Shown(bm.table(fit)).labels


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (0.99962, 0.00031, ("0.99962", "(0.00031)")),
        (-0.00001, 0.0213, ("0.0000", "(0.0213)")),
        (-1.2345, 0.5, (f"{MINUS}1.23", "(0.50)")),
        (0.905, 9.57e6, ("0.905", f"(9.57 {TIMES} 10⁶)")),
        (1234.4, 56.7, ("1234", "(57)")),
        (1.0, 1e-12, ("1.00000", "(0.00000)")),
        (1.4e-11, 0.0, ("0", "")),
        (math.inf, math.nan, ("∞", "")),
        (math.nan, math.nan, (DASH, "")),
        (2.5, math.inf, ("2.50", "(∞)")),
    ],
)
def test_odd_figures_stay_readable(ml, monkeypatch, value, error, expected):
    summary = ml.summary()
    summary.loc["persistence[0]", ["mean", "se"]] = value, error
    monkeypatch.setattr(bm.Fit, "summary", lambda *_: summary)
    rows = Shown(bm.table(ml, derived=True)).rows
    at = [row[0] for row in rows].index("Persistence")
    assert (rows[at][1], "" if rows[at + 1][0] else rows[at + 1][1]) == expected


def test_names_of_greek_letters_become_symbols_with_their_lags(ml, monkeypatch):
    names = ["alpha", "alpha2", "lambda", "Omega", "Alpha", "theta12", "alphabet", "x2"]
    summary = ml.summary().iloc[[0] * len(names)].set_axis([f"{x}[0]" for x in names])
    monkeypatch.setattr(bm.Fit, "summary", lambda *_: summary)
    latex = bm.table(ml, derived=True).to_latex()
    assert re.findall(r"^(\S+) &", latex, re.MULTILINE)[: len(names)] == [
        *[r"$\alpha_{1}$", r"$\alpha_{2}$", r"$\lambda$", r"$\Omega$", "$A$", r"$\theta_{12}$"],
        *["alphabet", "x2"],
    ]


def test_a_users_names_stay_text(nasdaq):
    name = r"<b>R&D</b> 5% a_b|$x$ \c"
    ranges = pd.DataFrame({"true_range": nasdaq.abs()})
    model = bm.MSGARCH(1, "garch", "normal", variance_regressors=["true_range"])
    values = {"omega": 0.05, "alpha": 0.1, "beta": 0.8, "variance_true_range": 0.01}
    table = bm.table({name: model.fix(nasdaq, values, exogenous=ranges)})
    shown = Shown(table)
    assert shown.rows[0] == ["", name]
    assert "b" not in shown.tags
    assert "variance_true_range" in shown.labels
    assert name in repr(table)
    assert r"| \<b\>R\&D\</b\> 5% a_b\|\$x\$ \\c |" in table.to_markdown()
    assert (
        r" & \textless{}b\textgreater{}R\&D\textless{}/b\textgreater{} 5\% a\_b\textbar{}\$x\$ "
        r"\textbackslash{}c \\"
    ) in table.to_latex()
    assert r"variance\_true\_range & 0.01 \\" in table.to_latex()


def test_every_format_has_the_same_cells(fit, returns):
    table = bm.table({"one": GARCH.fit_ml(returns), "two": fit})
    rows = Shown(table).rows

    pipes = table.to_markdown().partition("\n\n")[0].replace("**", "")
    read = pd.read_csv(io.StringIO(pipes), sep="|", header=None, dtype=str).drop(index=1)
    assert read.iloc[:, 1:-1].map(str.strip).to_numpy().tolist() == [
        [*row, "", ""][:3] for row in rows
    ]

    lines = [x for x in repr(table).splitlines() if set(x) != {"-"}]
    assert [x.split() for x in lines[: len(rows)]] == [" ".join(row).split() for row in rows]

    latex = table.to_latex()
    assert latex.isascii()
    assert latex.count("{") == latex.count("}")
    plain = latex.replace("$-$", MINUS).replace("--", DASH).replace(r"\_", "_")
    cells = [x.removesuffix(r"\\").split("&")[1:] for x in plain.splitlines() if x.endswith(r"\\")]
    assert [[x.strip() for x in row] for row in cells] == [row[1:] for row in rows]


def test_a_stored_fit_gives_the_same_table(ml, tmp_path):
    ml.save(tmp_path / "fit.nc")
    assert repr(bm.table(bm.load(tmp_path / "fit.nc"))) == repr(bm.table(ml))


def test_a_few_poor_draws_are_shown_with_their_faults(nasdaq):
    rising = np.linspace(0, 0.05, 40).reshape(2, 20, 1)
    values = {"omega": 0.05 + rising, "alpha": 0.1 + rising, "beta": 0.7 + rising}
    draws = xr.Dataset({name: (("chain", "draw", "regime"), x) for name, x in values.items()})
    with pytest.warns(bm.ConvergenceWarning):
        fit = GARCH.from_draws(nasdaq, draws)
    shown = Shown(bm.table({"mine": fit}))
    assert shown.pair("β")[0] == ["0.725"]
    assert shown.pair("WAIC")[0] == [DASH]
    assert "mine has not converged" in shown.note
    assert "too few draws" in shown.note


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bm.table([]), "at least one"),
        (lambda fit: bm.table("fit.nc"), "Give a fit"),
        (lambda fit: bm.table({"a": fit, "b": GARCH}), "not of MSGARCH"),
        (lambda fit: bm.table({1: fit, "1": fit}), "Two columns"),
        (lambda fit: bm.table(fit, spread="se"), "Unknown spread"),
        (lambda fit: bm.table(fit, credible=90), "between 0 and 1"),
        (lambda fit: bm.table(fit, digits=0), "digits"),
        (lambda fit: bm.table(fit, robust="no"), "True or False"),
    ],
)
def test_bad_arguments_are_refused(ml, call, message):
    with pytest.raises(bm.InputError, match=message):
        call(ml)
