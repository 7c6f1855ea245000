import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.bootstrap import SPA
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.study import jobs
from bayes_msgarch.study.file import read_study

MODELS = Path(__file__).parents[2] / "models"
TEST_DAYS = 150
HEAD = """
levels = [0.05, 0.1]
data.source = "returns.csv"
sampling = { sampler = "ml", starts = 4 }
models.garch = { regimes = 1, variance = "garch", distribution = "normal" }
"""
WINDOW = f'windows.w = {{ test_size = {TEST_DAYS}, refit = "none" }}\n'
STUDY = f"""{HEAD}{WINDOW}
models.arch = {{ regimes = 1, variance = "arch", distribution = "normal" }}
models.two = {{ regimes = 2, variance = "arch", distribution = "normal" }}
models.ewma = {{ kind = "ewma" }}
likelihood_ratios.mean = {{ models = ["garch"], alternative.mean = "constant" }}
likelihood_ratios.regimes = {{ models = ["two"], null.regimes = 1 }}
[rankings.paper]
rank_by = ["mse2", "qlike"]
method = "classic"
bootstrap_block = 3
[output]
criteria = ["arch", "garch", "two"]
selection_before = "w"
sign_tests = true
rank_by = []
plot = []
"""
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


def write(text, returns, place):
    returns.rename("return").to_csv(place / "returns.csv")
    (place / "study.toml").write_text(text)
    return place / "study.toml"


def run(text, returns, place):
    return bm.run_study(write(text, returns, place), place / "out", progressbar=False, workers=1)


@pytest.fixture(scope="module")
def folder(returns, tmp_path_factory):
    return run(STUDY, returns, tmp_path_factory.mktemp("study"))


def fitted_by_arch(returns, **model):
    return arch_model(returns, **model).fit(disp="off", backcast=returns.var())


def test_the_fit_before_the_backtest_is_described_as_arch_would(folder, returns):
    table = pd.read_csv(folder / "criteria.csv", index_col="model")
    before = returns[:-TEST_DAYS]
    assert table["days"].tolist() == [len(before)] * 3
    assert table["parameters"].tolist() == [2, 3, 6]
    theirs = fitted_by_arch(before, mean="Zero")
    variance, squares = theirs.conditional_volatility**2, before**2
    expected = {
        "persistence": theirs.params["alpha[1]"] + theirs.params["beta[1]"],
        "loglik": theirs.loglikelihood,
        "mse1": np.mean((before.abs() - variance**0.5) ** 2),
        "mse2": np.mean((squares - variance) ** 2),
        "qlike": np.mean(np.log(variance) + squares / variance),
        "r2log": np.mean(np.log(squares / variance) ** 2),
        "mad1": np.mean(abs(before.abs() - variance**0.5)),
        "mad2": np.mean(abs(squares - variance)),
        "hmse": np.mean((squares / variance - 1) ** 2),
    }
    assert table.loc["garch", list(expected)].to_dict() == pytest.approx(expected, rel=0.01)
    for name, sign in (("loglik", -1), ("bic", 1), ("mad2", 1)):
        assert table[f"{name}_rank"].tolist() == stats.rankdata(sign * table[name]).tolist()
    assert 'before the backtest "w" (450 returns' in (folder / "results.md").read_text()


def test_a_regular_ratio_is_archs_and_is_chi_squared(folder, returns):
    row = pd.read_csv(folder / "likelihood_ratios.csv", index_col="test").loc["mean"]
    null, alternative = (fitted_by_arch(returns[:-TEST_DAYS], mean=x) for x in ("Zero", "Constant"))
    ratio = 2 * (alternative.loglikelihood - null.loglikelihood)
    assert row["lr_stat"] == pytest.approx(ratio, abs=0.05)
    assert row["p"] == row["chi2_p"] == pytest.approx(stats.chi2.sf(row["lr_stat"], 1))
    assert row["bic_chooses"] == ("smaller" if null.bic < alternative.bic else "larger")


def test_the_number_of_regimes_has_no_p_value_without_simulations(folder):
    row = pd.read_csv(folder / "likelihood_ratios.csv", index_col="test").loc["regimes"]
    loglik = pd.read_csv(folder / "criteria.csv", index_col="model")["loglik"]
    assert row["lr_stat"] == pytest.approx(2 * (loglik["two"] - loglik["arch"]), abs=1e-4)
    assert row["degrees"] == 4
    assert np.isnan(row["p"])
    assert "Not chi-squared: the null leaves" in (folder / "results.md").read_text()


def test_a_simulated_p_value_finds_the_chi_squared_one_and_is_kept(returns, tmp_path, monkeypatch):
    study = f'{HEAD}likelihood_ratios.mean = {{ alternative.mean = "constant", simulations = 99 }}'
    # The null is false, so series from anything but the null would give a large p-value.
    path = run(study, returns + 0.1, tmp_path) / "likelihood_ratios.csv"
    row = pd.read_csv(path).iloc[0]
    assert row["simulations"] == 99
    assert row["p"] != row["chi2_p"]
    low, high = stats.binom.interval(0.999, 99, row["chi2_p"])
    assert low <= round(100 * row["p"]) - 1 <= high < 50

    monkeypatch.delattr(jobs, "estimate_model")
    run(study, returns + 0.1, tmp_path)
    assert pd.read_csv(path).iloc[0].equals(row)


@pytest.mark.parametrize(
    ("null", "alternative", "degrees", "remark"),
    [
        ('mean = "constant"', 'mean = "ar1"', 1, ""),
        ('mean = "ar1"', 'mean = "arma11"', 1, "Not chi-squared"),
        ('mean = "arma11"', 'mean = "arma11", switching_mean = true', 3, ""),
        ('mean = "constant"', 'mean = "arma11"', 2, "Not chi-squared"),
        ("", "regimes = 3", 7, "Not chi-squared"),
        ('mean = "constant", switching_mean = true', 'mean = "arma11"', 1, "Perhaps not"),
        ("", 'distribution = "student"', 2, "Perhaps not"),
    ],
)
def test_a_ratio_is_chi_squared_only_where_that_is_known(
    null, alternative, degrees, remark, returns, tmp_path
):
    test = f"likelihood_ratios.a = {{ null = {{ {null} }}, alternative = {{ {alternative} }} }}"
    path = write(HEAD.replace("regimes = 1", "regimes = 2") + test, returns, tmp_path)
    (hypotheses,) = read_study(path).ratios.values()
    assert hypotheses.degrees == degrees
    assert hypotheses.irregularity.startswith(remark)
    assert bool(hypotheses.irregularity) == bool(remark)


def test_the_joint_tests_of_every_loss_are_archs_with_the_given_block(folder):
    table = pd.read_csv(folder / "ranking_w_paper_spa.csv", index_col=["model", "test"])
    result = bm.load(folder / "backtest_w.nc")
    assert table.index.unique("model").tolist() == ["garch", "arch", "two", "ewma"]
    variance = result.forecasts["volatility"].transpose("time", "model").to_pandas() ** 2
    squares = result.forecasts["returns"].to_numpy()[:, None] ** 2
    losses = {"mse2": (squares - variance) ** 2, "qlike": np.log(variance) + squares / variance}
    tests = {
        "rc_p": (False, "upper"),
        "spa_p": (True, "consistent"),
        "spa_lower_p": (True, "lower"),
    }
    for loss, daily in losses.items():
        worst = daily.mean().idxmax()
        for test, (studentize, bound) in tests.items():
            theirs = SPA(daily[worst], daily.drop(columns=worst), 3, studentize=studentize, seed=0)
            theirs.compute()
            assert table.loc[(worst, test), loss] == pytest.approx(theirs.pvalues[bound])
        robust = result.compare(loss).loc[0.05, "spa_p"].to_dict()
        assert table[loss].xs("robust_spa_p", level="test").to_dict() == pytest.approx(robust)


def test_losses_of_the_var_stand_side_by_side_for_each_case(returns, tmp_path):
    study = """
        position = "both"
        data.source = "returns.csv"
        models = { b = { kind = "ewma" }, a = { kind = "historical", window = 100 } }
        windows.w = { test_size = 60, horizon = [1, 2], paths = 2000 }
        rankings.mixed.rank_by = ["log_score", "quantile_loss"]
        output = { rank_by = [], plot = [] }
    """
    folder = run(study, returns, tmp_path)
    case = ["position", "horizon", "level", "model"]
    table = pd.read_csv(folder / "ranking_w_mixed_spa.csv", index_col=["test", *case]).loc["rc_p"]
    result = bm.load(folder / "backtest_w.nc")
    for loss in table:
        expected = result.compare(loss)["rc_p"].dropna().to_dict()
        assert table[loss].dropna().to_dict() == pytest.approx(expected)
    assert len(table) == 16


@pytest.mark.parametrize("level", [0.05, 0.1])
def test_the_sign_tests_are_between_the_best_of_each_family(folder, level):
    table = pd.read_csv(folder / "sign_tests_w.csv").query("level == @level")
    result = bm.load(folder / "backtest_w.nc")
    risk = result.forecasts["value_at_risk"].sel(level=level).transpose("time", "model").to_pandas()
    excess = result.forecasts["returns"].to_numpy()[:, None] - risk
    regulator = excess.clip(upper=0) ** 2
    losses = {"regulator_loss": regulator, "firm_loss": regulator.where(excess < 0, -0.015 * risk)}

    def best(scores):
        single = scores.drop("two")
        return {"two", *single.index[np.isclose(single, single.min())]}

    summary = result.summary().xs(level, level="level")
    expected = set()
    for loss, daily in losses.items():
        covering = best(summary["uc_stat"]) | best(summary["cc_stat"])
        for reason, names in {"mean loss": best(daily.mean()), "coverage": covering}.items():
            expected |= {(loss, reason, frozenset(x)) for x in itertools.combinations(names, 2)}
    assert {(x.loss, x.chosen_by, frozenset((x.i, x.j))) for x in table.itertuples()} == expected

    for row in table.itertuples():
        one, other = losses[row.loss][row.i], losses[row.loss][row.j]
        counts = [(one > other).sum(), (one < other).sum(), (one == other).sum()]
        assert [row.i_worse, row.j_worse, row.ties] == counts
        as_printed = (np.array(counts[:2]) - 0.5 * TEST_DAYS) / np.sqrt(0.25 * TEST_DAYS)
        assert [row.s_ij, row.s_ji] == pytest.approx(as_printed)
        robust = result.compare(row.loss, row.j).loc[(level, row.i)]
        assert [row.sign_stat, row.sign_p] == pytest.approx([robust.sign_stat, robust.sign_p])
        if row.sign_p < 0.05:
            assert row.better == (row.i if counts[0] < counts[1] else row.j)
        else:
            assert pd.isna(row.better)
    # The paper's slip: where most days tie, each model beats the other.
    assert (table.query("loss == 'regulator_loss'")[["s_ij", "s_ji"]] < -1.645).all(axis=None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('selection_before = "w"', 'selection_before = "x"', "Unknown window"),
        ("regimes = 2", "regimes = 1", "sign_tests compares"),
        ('method = "classic"', "", 'Only method = "classic"'),
        ("bootstrap_block = 3", "bootstrap_block = 0", "bootstrap_block"),
        ("alternative.mean", "null.mean", "garch: The alternative needs more"),
        ("alternative.mean", "alternative.maen", r"ratios.mean\]: .*Did you mean 'mean'"),
        ("null.regimes = 1", 'null = { regimes = 1, init = "unconditional" }', "different days"),
        ("null.regimes = 1", "null.regimes = 1, simulations = 5", "simulations .*19"),
        ("null.regimes = 1", 'null.regimes = 1, series = ["a"]', "a study of several"),
        ("null.regimes = 1", 'null = { regimes = 1, priors = "waek" }', "Did you mean 'weak'"),
        ('models = ["two"]', 'models = ["ewma"]', "Unknown model"),
        (WINDOW, "", "is for backtests"),
    ],
)
def test_the_tables_are_checked_before_any_work(old, new, message, returns, tmp_path, no_compiling):
    with pytest.raises(bm.InputError, match=message):
        run(STUDY.replace(old, new), returns, tmp_path)


def test_sajjads_ratios_have_the_degrees_of_the_papers_tables(tmp_path):
    for name in ("sp500", "ftse100"):
        bm.datasets.load("sp500").rename("return").to_csv(tmp_path / f"{name}.csv")
    series = read_study(MODELS / "long_short_sajjad.toml", tmp_path).series
    expected = {
        "ftse100": {"ar1": 1, "switching_ar1": 2, "regimes": 5},
        "sp500": {"ar1": 1, "arma11": 2, "switching_arma11": 3, "regimes": 5},
    }
    for name, study in series.items():
        tests = study.ratios.values()
        assert {x.test: x.degrees for x in tests if x.model == "MS-GARCH-t"} == expected[name]
        assert all(bool(x.simulations) == bool(x.irregularity) for x in tests)
        assert study.selection_days.equals(study.returns[:-1000])
