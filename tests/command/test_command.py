import inspect
import io
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from user import main

import bayes_msgarch as bm

QUICK = "--draws 60 --tune 60 --chains 2 --seed 3 --quiet"


@pytest.fixture
def run(returns, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (100 * np.exp(returns.cumsum() / 100)).rename("close").to_csv("prices.csv")

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


short_chains = pytest.mark.filterwarnings("always::bayes_msgarch.ConvergenceWarning")


def test_help_leads_with_the_usual_flags(capsys):
    with pytest.raises(SystemExit):
        main(["report", "--help"])
    first_screen = "\n".join(capsys.readouterr().out.splitlines()[:40])
    assert first_screen.startswith("usage: bayes-msgarch report DATA [flags]\n")
    assert "--position-size" in first_screen
    assert "--encoding" not in first_screen


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_msgarch", "backtest", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--test-size" in done.stdout
    assert "argparse" in done.stderr
    assert not re.search("numpy|pandas|pymc", done.stderr)


@short_chains
def test_fit_then_forecast_from_the_file(run):
    code, out, err = run(f"fit prices.csv --regimes 1 --start 2016 -o fit.nc {QUICK}")
    fit = bm.load("fit.nc")
    assert (code, fit.model, str(fit.returns.index[0].date())) == (0, bm.MSGARCH(1), "2016-01-01")
    assert re.search(rf"beta\[0\] +{fit.summary().loc['beta[0]', 'mean']:.4g}", out)
    assert "NOT CONVERGED" in out
    assert re.fullmatch("bayes-msgarch: warning: The chains have not converged.*\n", err)

    code, out, err = run("forecast fit.nc --levels 0.975 --position short")
    assert re.search(
        rf"2.5% +{fit.forecast(0.025, position='short')['value_at_risk'].item():.4g}", out
    )
    assert "not converged" in err
    direct = run(
        f"forecast prices.csv --regimes 1 --start 2016 --levels 0.975 --position short {QUICK}"
    )
    assert direct[1].startswith("Read 600 prices")
    assert direct[1].endswith(out)


@short_chains
def test_backtest_on_an_example_series(run):
    options = "--end 2000-06 --test-size 30 --refit 20 --window rolling --window-size 200"
    code, out, _ = run(f"backtest nasdaq {options} --regimes 1 -o out.nc {QUICK}")
    row = bm.load("out.nc").summary().iloc[1]
    assert (code, row["days"], row["fits"]) == (0, 30, 2)
    assert f"5% VaR: {row['violations']} violations, 1.5 expected" in out
    assert "to 2000-06-30" in out


@short_chains
def test_csv_and_json_hold_the_results_and_names_stay_text(run, tmp_path):
    (tmp_path / "=cmd.csv").write_text(
        (tmp_path / "prices.csv").read_text().replace("close", "@SUM(A1)")
    )
    files = "-o out.csv -o out.json"
    for command, column in (
        ("fit -o fit.nc", "mean"),
        ("forecast", "value_at_risk"),
        ("backtest -o out.nc --daily days.csv --test-size 9", "quantile_loss"),
    ):
        assert run(f"{command} =cmd.csv --regimes 1 {files} {QUICK}")[0] == 0
        result = bm.load("out.nc" if column == "quantile_loss" else "fit.nc")
        expected = np.ravel(
            (result.forecast() if column == "value_at_risk" else result.summary())[column]
        )
        table, content = pd.read_csv("out.csv"), json.loads((tmp_path / "out.json").read_text())
        np.testing.assert_allclose(table[column], expected, rtol=1e-12)
        np.testing.assert_allclose(
            [row[column] for row in content["results"]], expected, rtol=1e-12
        )
        assert table[["source", "column", "converged"]].iloc[0].tolist() == [
            "'=cmd.csv",
            "'@SUM(A1)",
            False,
        ]
        assert (content["format_version"], content["source"], content["model"]["regimes"]) == (
            1,
            "=cmd.csv",
            1,
        )
    np.testing.assert_allclose(
        pd.read_csv("days.csv")["value_at_risk"], np.ravel(result.forecasts["value_at_risk"])
    )


@pytest.mark.filterwarnings("ignore:.* against its upper limit:bayes_msgarch.DataWarning")
def test_the_newer_options_reach_the_model(run, returns):
    returns.abs().rename("size").to_csv("x.csv")
    flags = (
        "--variance garch,tgarch --mean ar1 --shared nu --fixed alpha=,0.1 --covariates size "
        "--exogenous x.csv"
    )
    assert run(f"fit prices.csv {flags} --sampler ml --seed 1 -o fit.nc")[0] == 0
    fit = bm.load("fit.nc")
    assert fit.model == bm.MSGARCH(
        2,
        ["garch", "tgarch"],
        mean="ar1",
        shared=["nu"],
        fixed={"alpha": [None, 0.1]},
        covariates=["size"],
    )
    code, out, _ = run("forecast fit.nc --horizon 1 10 --levels 0.05")
    assert code == 0
    assert re.search(
        rf"the 10 days to.*5% +{fit.forecast(0.05, 10)['value_at_risk'].item():.4g}", out, re.DOTALL
    )


@short_chains
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*The data press nu")  # so few draws can pile up by chance
def test_the_demo_fits_forecasts_and_backtests(run):
    code, out, _ = run(f"demo {QUICK} --draws 150 --export demo.json")
    assert code == 0
    for part in ("2020-12-30", "USD", "State of the market", "In 252 days"):
        assert part in out
    assert out.endswith("Written to demo-report.html, demo.json\n")
    assert len(out.splitlines()) <= 30
    tests = json.loads(Path("demo.json").read_text("utf-8"))["tables"]["tests"]
    # Maximum likelihood in R's MSGARCH has 20 violations of the 5% VaR.
    assert 17 <= int(tests[2]["finding"].split()[0]) <= 24


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("fit none.csv", "There is no file none.csv.*nasdaq"),
        ("fit . --start never", "never"),
        ("fit prices.csv --regimes two", "invalid int"),
        ("fit prices.csv --variance garhc", "Did you mean 'garch'"),
        ("fit prices.csv --column open", "Unknown column"),
        ("fit prices.csv --start 01/02/2016", "is not a date"),
        ("fit prices.csv --start 2030", "No returns lie between"),
        ("fit prices.csv -o none/fit.nc", "does not exist"),
        ("fit prices.csv -o prices.csv", "would overwrite the data"),
        ("fit prices.csv -o out.txt", "must end in .nc or .csv or .json"),
        ("fit prices.csv --decimal ;", "Unknown decimal"),
        ("report prices.csv --position-size -5", "positive amount"),
        ("report prices.csv -o none/page.html", "does not exist"),
        ("fit wti --column close", "are for files"),
        ("forecast prices.csv --levels 5", "between 0 and 1"),
        ("forecast none.nc", "There is no file"),
        ("forecast none.nc --regimes 3", "--regimes does not combine"),
        ("backtest prices.csv --refit daily", "not auto, none or a number"),
        ("backtest prices.csv --test-size 900", "leaves 0 of the 599"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(line, message, run, no_compiling):
    code, out, err = run(line)
    assert code == 2
    assert re.fullmatch(r"(Read .*\n\n)?", out)
    assert re.fullmatch(f"bayes-msgarch: error: .*{message}.*\n", err)


@short_chains
def test_the_daily_update(run):
    run(f"fit prices.csv --regimes 1 --end 2017-04-14 -o fit.nc {QUICK}")
    old = bm.load("fit.nc")
    with pytest.warns(bm.ConvergenceWarning):
        expected = old.update(bm.read_returns("prices.csv", quiet=True))
    count = len(expected.returns) - len(old.returns)
    assert run("update fit.nc prices.csv -q -o other.nc")[0] == 0
    assert bm.load("fit.nc").returns.equals(old.returns)
    code, out, _ = run("update fit.nc prices.csv -q -o risk.csv")
    assert (code, f"{count} new returns. Saved to fit.nc." in out) == (0, True)
    assert bm.load("fit.nc").summary().equals(bm.load("other.nc").summary())
    risk = expected.forecast()["value_at_risk"][0]
    np.testing.assert_allclose(pd.read_csv("risk.csv")["value_at_risk"], risk)
    assert "0 new returns.\n" in run("update fit.nc prices.csv -q --end 2017-04-21")[1]
    with warnings.catch_warnings(action="always"):
        assert "returns end on 2017-04-21, and the run is for" in run("update fit.nc prices.csv")[2]
    assert "reweighted" not in run("update fit.nc prices.csv -q --refit --end 2017-04-21")[1]
    code, _, err = run("update fit.nc nasdaq -q")
    assert (code, "disagree with the fit's" in err) == (2, True)


def test_a_backtest_of_both_positions_and_two_horizons_against_the_baselines(run, returns):
    (returns**2 + 0.1).to_csv("variance.csv")
    line = "backtest prices.csv --regimes 1 --sampler ml --starts 2 --refit none --test-size 40 -q"
    more = "--position both --horizon 1 2 --paths 1000 --levels 0.05 --baselines --daily days.csv"
    code, out, _ = run(f"{line} {more} --realised-variance variance.csv -o all.nc -o table.csv")
    result = bm.load("all.nc")
    assert (code, list(result.models)) == (0, ["k1-gjr-student", "ewma", "historical"])
    assert [result.forecasts.attrs[x] for x in ("paths", "starts")] == [1000, 2]
    assert "Ranking  short, 2 days, 5%" in out
    assert len(pd.read_csv("days.csv")) == 3 * 2 * 2 * 40
    expected = result.summary(realised_variance=returns**2 + 0.1)["qlike"]
    np.testing.assert_allclose(pd.read_csv("table.csv")["qlike"], expected)
    returns[:-1].abs().to_csv("variance.csv")
    assert "but no realised variances" in run(f"{line} --realised-variance variance.csv")[2]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_streams_that_lack_a_character_show_its_code(encoding, run, returns, monkeypatch):
    name = "\u65e5\u7d4c"
    (100 * np.exp(returns.cumsum() / 100)).rename(name).to_csv("nikkei.csv", encoding="utf-8")
    streams = {x: io.TextIOWrapper(io.BytesIO(), encoding) for x in ("stdout", "stderr")}
    for which, stream in streams.items():
        monkeypatch.setattr(sys, which, stream)
    assert run(f"fit nikkei.csv --regimes 1 --sampler ml -q -o {name}.csv")[0] == 0
    assert run(f"fit {name}.txt")[0] == 2
    for stream in streams.values():
        stream.flush()
        assert rb"\u65e5\u7d4c" in stream.buffer.getvalue()


def test_with_no_model_named_it_is_the_automatic_forecaster(run):
    models = {
        "": bm.AutoGARCH(),
        "--auto --regimes 1": bm.AutoGARCH(1),
        "--regimes 1 --sampler ml": bm.MSGARCH(1),
        "--variance gjr --sampler ml --starts 1": bm.MSGARCH(),
    }
    with warnings.catch_warnings(action="ignore"):
        for flags, model in models.items():
            assert run(f"fit prices.csv {flags} --seed 1 -o fit.nc")[0] == 0
            assert bm.load("fit.nc").model == model
    assert bm.MSGARCH().priors == "ardia"
    code, _, err = run("fit prices.csv --sampler ml")
    assert (code, "name a model: MSGARCH(), or --regimes 2" in err) == (2, True)


def test_one_series_has_the_figures_that_it_has_in_a_folder(run):
    Path("folder").mkdir()
    Path("folder/a.csv").write_text(Path("prices.csv").read_text())
    model = "--auto --regimes 1 --seed 1"
    for command, column in (
        ("fit", "mean"),
        ("forecast --horizon 1 3 --paths 20000", "value_at_risk"),
        ("backtest --test-size 20", "quantile_loss"),
    ):
        name, _, flags = command.partition(" ")
        assert run(f"{name} prices.csv {flags} {model} -o one.csv")[0] == 0
        assert run(f"{name} folder {flags} {model} -o many.csv")[0] == 0
        assert pd.read_csv("one.csv")[column].equals(pd.read_csv("many.csv")[column])


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ("fit", bm.MSGARCH),
        ("fit", bm.MSGARCH.fit),
        ("fit", bm.read_prices),
        ("backtest", bm.backtest),
        ("report", bm.write_report),
        ("update", bm.update_fits),
    ],
)
def test_the_flags_are_the_options_of_python(command, function, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"^  --([\w-]+)", capsys.readouterr().out, re.MULTILINE))
    renamed = {"random_seed": "seed", "client": "scheduler", "shocks": "shock", "replays": "replay"}
    not_flags = {
        "self",
        "returns",
        "data",
        "path",
        "folder",
        "prices",
        "model",
        "progressbar",
        "reading",
    }
    names = inspect.signature(function).parameters.keys() - not_flags
    assert {renamed.get(x, x).replace("_", "-") for x in names} <= flags


def test_a_backtests_brief_has_a_verdict_for_each_case(run):
    flags = "--regimes 1 --sampler ml --refit none --position both --horizon 1 5 --test-size 100"
    code, out, _ = run(f"backtest prices.csv {flags} --paths 2000 -o out.nc")
    count = bm.load("out.nc").summary().loc[("k1-gjr-student", "short", 1, 0.01), "violations"]
    lines = [x for x in out.splitlines() if x.startswith("k1-gjr-student (")]
    assert (code, len(lines)) == (0, 4)
    assert f"In 100 days the 99% VaR was exceeded {count} time" in lines[2]
    assert "In 20 separate stretches" in lines[3]


def test_the_command_runs_without_streams(run, monkeypatch):
    for which in ("stdout", "stderr"):
        monkeypatch.setattr(sys, which, None)
    assert run("fit prices.csv --regimes 1 --sampler ml -o fit.nc")[0] == 0
    assert bm.load("fit.nc").model == bm.MSGARCH(1)
