import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import QUICK

import bayes_msgarch as bm
from bayes_msgarch.command.main import main
from bayes_msgarch.study.file import read_study

MODELS = Path(__file__).parent.parent / "models"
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
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msgarch.errors.ConvergenceWarning")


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

    log, original = Log(), bm.MSGARCH._estimate

    def sample(model, observed, *options):
        if len(log) == log.limit:
            raise KeyboardInterrupt
        log.append((model.variance, len(observed.returns)))
        return original(model, observed, *options)

    monkeypatch.setattr(bm.MSGARCH, "_estimate", sample)
    return log


def test_a_study_writes_what_the_library_computes(study, capsys):
    assert main(["run", str(study), "--quiet"]) == 0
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
        return (bm.run_study(study, "out", progressbar=False, workers=1) / "results.md").read_text()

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
    assert change("2016-06-30,", "2016-06-30,1", Path("studies/prices.csv")) == [("garch", 388)]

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
        ('"prices.csv"', "3", "must be text"),
        ("draws", "darws", r"\[sampling\]: .*Did you mean 'draws'"),
        ("tune = 60", 'tune = "60"', "whole number"),
        ("beta =", "bta =", r"\[priors.tight\]: .*Did you mean 'beta'"),
        ('priors = "tight"', 'priors = "tihgt"', "Did you mean 'tight'"),
        ("priors.tight", "priors.weak", "built-in prior"),
        ("variance =", "varaince =", r"\[models.plain\]: .*Did you mean 'variance'"),
        ('"garch"', '"grach"', "Did you mean 'garch'"),
        ("plain = {", 'other = "gjr"\nplain = {', "must be a table"),
        ("test_size = 20", "test_size = 380", r"\[windows.late\]: test_size=380 leaves"),
        ("refit = 10", "refit = false", "whole number"),
        ("windows.late", 'windows."../x"', "Files are named after it"),
        ('["plain"]', '["plian"]', r"\[output\]: .*Did you mean 'plain'"),
    ],
)
def test_the_whole_file_is_checked_before_any_work(old, new, message, study, no_compiling):
    study.write_text(STUDY.replace(old, new))
    with pytest.raises(bm.InputError, match=f"mine.toml: .*{message}"):
        bm.run_study(study)
    assert not Path("results").exists()


def test_the_covid_study_has_the_papers_models_and_windows():
    study = read_study(MODELS / "covid_sp500.toml")
    kinds = {(x.regimes, x.variance, x.distribution, x.switching) for x in study.models.values()}
    families, laws = [(2, "gjr"), (1, "gjr"), (1, "garch")], ["normal", "student", "ged", "stable"]
    assert kinds == {(*family, law, "haas") for family in families for law in laws} | {
        (2, "gjr", "skew_stable", "haas"),
        (2, "gjr", "stable", "gray"),
    }
    sizes = [(x.plan.first_day, len(x.returns) - x.plan.first_day) for x in study.windows.values()]
    assert sizes == [(1490, 510), (1999, 252)]


@pytest.mark.parametrize(
    ("name", "series", "models", "days"),
    [
        ("long_short_sajjad", 2, 9, 1000),
        ("indices_selection", 12, 7, 1000),
        ("indices_omari", 12, 9, 1000),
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
