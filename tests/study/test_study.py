import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import QUICK
from user import main

import bayes_msgarch as bm
from bayes_msgarch.study import jobs
from bayes_msgarch.study.file import read_study

MODELS = Path(__file__).parents[2] / "models"
STUDY = """
levels = [0.95]
[data]
source = "prices.csv"
end = 2016-06-30
[sampling]
draws = 60
tune = 60
chains = 2
random_seed = 3
[priors.tight]
base = "weak"
beta = { mu = 0.8, sigma = 0.05 }
[models]
"=1+1 <b>$x^$" = { regimes = 1, priors = "tight" }
plain = { regimes = 1, variance = "garch" }
[windows.late]
test_size = 20
refit = 10
[output]
estimates = ["plain"]
"""
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")


@pytest.fixture
def study(returns, tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    monkeypatch.chdir(tmp_path)
    (100 * np.exp(returns.cumsum() / 100)).rename("close").to_csv("studies/prices.csv")
    Path("studies/mine.toml").write_text(STUDY)
    return Path("studies/mine.toml")


@pytest.fixture
def sampled(monkeypatch):
    """The fits that are really made. One more than `limit` is interrupted."""

    class Log(list):
        limit = 99

    log, original = Log(), jobs.estimate_model

    def sample(model, observed, *options):
        if len(log) == log.limit:
            raise KeyboardInterrupt
        log.append((model.options["variance"], len(observed.returns)))
        return original(model, observed, *options)

    monkeypatch.setattr(jobs, "estimate_model", sample)
    return log


@pytest.mark.slow
def test_a_study_writes_what_the_library_computes(study, capsys):
    assert main(["run", str(study), "--quiet", "--full"]) == 0
    folder, returns = Path("results/mine"), bm.read_returns("studies/prices.csv")[:"2016-06-30"]
    priors = bm.Priors("weak", beta={"mu": 0.8, "sigma": 0.05})
    models = {"=1+1 <b>$x^$": bm.MSGARCH(1, priors=priors), "plain": bm.MSGARCH(1, "garch")}
    expected = bm.backtest(models, returns, 20, 0.05, 10, **QUICK)
    assert bm.load(folder / "backtest_late.nc").forecasts.equals(expected.forecasts)

    table = pd.read_csv(folder / "backtest_late.csv")
    assert table["model"].tolist() == ["'=1+1 <b>$x^$", "plain"]
    np.testing.assert_allclose(table["quantile_loss"], expected.summary()["quantile_loss"])
    assert not table["converged"].any()
    np.testing.assert_allclose(
        pd.read_csv(folder / "descriptives.csv")["value"], bm.describe(returns)
    )
    estimates = models["plain"].fit(returns, **QUICK).summary()
    np.testing.assert_allclose(pd.read_csv(folder / "estimates.csv")["mean"], estimates["mean"])

    page = capsys.readouterr().out
    assert "**Warning.** The chains have not converged" in page
    assert re.search(r"=1\+1 \\<b\\>.*\| NO ", page)
    for image in re.findall(r"\]\((.*)\)", page):
        assert (folder / image).read_bytes().startswith(b"\x89PNG")
    assert page.count("![") == 2


@pytest.mark.slow
def test_an_interrupted_study_goes_on_and_a_changed_one_refits(study, sampled):
    def run():
        sampled.clear()
        return (bm.run_study(study, "out", progressbar=False, workers=1) / "results.md").read_text(
            "utf-8"
        )

    sampled.limit = 2
    with pytest.raises(KeyboardInterrupt):
        run()
    sampled.limit = 99
    first = run()
    assert len(sampled) == 3
    assert (run(), sampled) == (first, [])

    def change(old, new, path=study):
        path.write_text(path.read_text().replace(old, new))
        run()
        return list(sampled)

    Path("out/notes.txt").write_text("mine")
    assert change("windows.late", "windows.other") == change("[0.95]", "[0.01]") == []
    assert sorted(x.name for x in Path("out").glob("*.[ct]??")) == [
        "backtest_other.csv",
        "descriptives.csv",
        "estimates.csv",
        "notes.txt",
        "ranking_other_quantile_loss.csv",
        "refits_other.csv",
    ]
    assert [variance for variance, _ in change("sigma = 0.05", "sigma = 0.06")] == ["gjr", "gjr"]
    assert len(change("random_seed = 3", "random_seed = 4")) == 5
    # Only the fit to all the data has seen the last price.
    prices = Path("studies/prices.csv")
    last = pd.read_csv(prices, index_col=0, dtype=str).loc["2016-06-30"].item()
    assert change(last, str(1.01 * float(last)), prices) == [("garch", 388)]

    for path in Path("out/fits").iterdir():
        path.write_bytes(b"broken")
    with pytest.warns(bm.DataWarning, match="fitted again"):
        run()
    assert len(sampled) == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("levels", "levles", "Unknown key 'levles'. Did you mean 'levels'"),
        ("[0.95]", "[5]", "between 0 and 1"),
        ("levels =", "format_version = 2\nlevels =", "newer release"),
        ("[data]", "[data", "not valid TOML"),
        ("prices.csv", "none.csv", r"\[data\]: There is no file"),
        ('source = "prices.csv"', "", "--data FILE"),
        ('"prices.csv"', "3", "Expected `str . null`, got `int` - at `source`"),
        ("draws", "darws", r"\[sampling\]: .*Did you mean 'draws'"),
        ("tune = 60", 'tune = "60"', "whole number"),
        ("beta =", "bta =", r"change bta.*Did you mean 'beta'"),
        ('priors = "tight"', 'priors = "tihgt"', "Did you mean 'tight'"),
        ("priors.tight", "priors.weak", "built-in prior"),
        ("variance =", "varaince =", r"\[models.plain\]: .*Did you mean 'variance'"),
        ('"garch"', '"grach"', "Did you mean 'garch'"),
        ("plain = {", 'other = "gjr"\nplain = {', "must be a table"),
        ("test_size = 20", "test_size = 380", r"\[windows.late\]: test_size=380 leaves"),
        ("refit = 10", "refit = false", "whole number"),
        ("windows.late", 'windows."../x"', "Files are named after it"),
        ("[output]", "[output]\nblock = 21", r"\[output\]: block .* from 2 to 20"),
        ("[output]", "[output]\nportmanteau_lags = [1, 3]", "several levels"),
        ("[output]", '[output]\nrank_by = ["capital_charge"]', "needs 250 one-day"),
        ("[output]", '[rankings.few]\nmodels = ["plain"]\n[output]', "few.*two models"),
        ("[output]", '[rankings.old]\nmethod = "paper"\n[output]', "Unknown method"),
        ("[output]", "[windows.late_b]\n[rankings.b]\n[output]", "another window's"),
        ("[windows.late]\ntest_size = 20\nrefit = 10", "[rankings.a]", "is for backtests"),
        ("[output]", "[series.a.models.plian]\n[output]", "Did you mean 'plain'"),
        ('["plain"]', '["plian"]', r"\[output\]: .*Did you mean 'plain'"),
    ],
)
def test_the_whole_file_is_checked_before_any_work(old, new, message, study, no_compiling):
    study.write_text(STUDY.replace(old, new))
    with pytest.raises(bm.InputError, match=f"mine.toml: .*{message}"):
        bm.run_study(study)
    assert not Path("results").exists()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_study_in_another_encoding_is_refused_for_that(encoding, study):
    study.write_text("# Société\n" * (encoding == "cp1252") + STUDY, encoding=encoding)
    with pytest.raises(bm.InputError, match="the file is not in UTF-8; save it as UTF-8"):
        bm.run_study(study)


@pytest.mark.slow
def test_a_study_has_lags_blocks_rankings_and_a_series_own_models(study):
    study.write_text("""
        data.source = "prices.csv"
        series = { one = {}, two = { models.a.decay = 0.8 } }
        models.a = { kind = "ewma" }
        models.b = { kind = "ewma", decay = 0.99 }
        models.c = { kind = "historical", window = 100 }
        windows.w = { test_size = 260 }
        rankings.pair = { models = ["a", "b"], benchmark = "b", method = "classic" }
        output = { portmanteau_lags = [1, 3], block = 130, rank_by = ["capital_charge"], plot = [] }
    """)
    folder = bm.run_study(study, progressbar=False, workers=1)
    assert bm.load(folder / "one/backtest_w.nc").models["a"] == bm.EWMA()
    result = bm.load(folder / "two/backtest_w.nc")
    assert result.models["a"] == bm.EWMA(0.8)
    expected = {
        "blocks_w": result.summary(portmanteau_lags=[1, 3], block=130),
        "ranking_w_capital_charge": result.compare("capital_charge"),
        "ranking_w_pair_quantile_loss": result.compare(
            benchmark="b", models=["a", "b"], method="classic"
        ),
    }
    for name, table in expected.items():
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(
            pd.read_csv(folder / f"two/{name}.csv")[numbers.columns], numbers
        )
    page = (folder / "two/results.md").read_text("utf-8")
    for words in ("portmanteau_3_p", "block 2, 1% VaR", "red_days", "loss: pair", "spa_lower_p"):
        assert words in page
    assert len(pd.read_csv(folder / "blocks_w.csv")) == 2 * len(expected["blocks_w"])
    assert "block 2, 1% VaR" in (folder / "results.md").read_text("utf-8")


def test_sajjads_study_has_the_papers_means_and_variances(tmp_path):
    for name in ("sp500", "ftse100"):
        bm.datasets.load("sp500").rename("return").to_csv(tmp_path / f"{name}.csv")
    series = read_study(MODELS / "long_short_sajjad.toml", tmp_path).series
    single = {(1, "aparch", "constant"), (1, "egarch", "constant")}
    for name, mean in (("sp500", "arma11"), ("ftse100", "constant")):
        kinds = {(x.regimes, x.variance, x.mean) for x in series[name].models.values()}
        assert kinds == single | {(2, "garch", mean)}


def test_the_covid_study_has_the_papers_models_and_windows():
    study = read_study(MODELS / "covid_sp500.toml")
    kinds = {(x.regimes, x.variance, x.distribution, x.switching) for x in study.models.values()}
    families, laws = [(2, "gjr"), (1, "gjr"), (1, "garch")], ["normal", "student", "ged", "stable"]
    assert kinds == {(*family, law, "haas") for family in families for law in laws} | {
        (2, "gjr", "skew_stable", "haas"),
        (2, "gjr", "stable", "gray"),
    }
    dirichlet = bm.Priors(transition={"stay": 2, "move": 2})
    assert all(x.priors == dirichlet for x in study.models.values() if x.regimes == 2)
    sizes = [(x.plan.first_day, len(x.returns) - x.plan.first_day) for x in study.windows.values()]
    assert sizes == [(1490, 510), (1999, 252)]


@pytest.mark.parametrize(
    ("name", "series", "models", "days"),
    [
        ("long_short_sajjad", 2, 9, 1000),
        ("indices_selection", 12, 7, 1000),
        ("indices_omari", 12, 10, 1000),
        ("volatility_marcucci", 0, 13, 493),
    ],
)
@pytest.mark.filterwarnings("ignore:Under EGARCH")
@pytest.mark.slow
def test_the_papers_studies_are_in_order(name, series, models, days, tmp_path):
    bm.datasets.load("sp500").rename("return").to_csv(tmp_path / "any.csv")
    text = (MODELS / f"{name}.toml").read_text()
    (tmp_path / "study.toml").write_text(
        text.replace("[data]\n", '[data]\nsource = "any.csv"\n') if series else text
    )
    study = read_study(tmp_path / "study.toml")
    (window,) = next(iter(study.series.values()), study).windows.values()
    assert (len(study.series), len(study.models)) == (series, models)
    assert len(window.returns) - window.plan.first_day == days


def test_aic_and_bic_choose_among_models_as_arch_would(study, tmp_path):
    from arch import arch_model

    models = "\n".join(
        f'{x} = {{ regimes = 1, variance = "{x}", distribution = "normal" }}'
        for x in ("arch", "garch")
    )
    study.write_text(
        f'[data]\nsource = "prices.csv"\n[models]\n{models}\n[output]\ncriteria = ["arch", "garch"]'
    )
    folder = bm.run_study(study, "out", progressbar=False, workers=1)
    table = pd.read_csv(folder / "criteria.csv", index_col="model")
    returns = bm.log_returns(bm.read_prices("studies/prices.csv", quiet=True))
    for name, q in (("arch", 0), ("garch", 1)):
        theirs = arch_model(returns, mean="Zero", q=q).fit(disp="off", backcast=returns.var())
        assert table.loc[name, ["aic", "bic"]].tolist() == pytest.approx(
            [theirs.aic, theirs.bic], abs=1
        )
    assert "AIC chooses garch and BIC chooses garch" in (folder / "results.md").read_text()
