import ast
import json
import pickle
import re
import string
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from user import main

import bayes_msgarch as bm
from bayes_msgarch.command.parser import make_parser
from bayes_msgarch.doubts.doubt import CATALOGUE, Doubt, held_back, warn
from bayes_msgarch.doubts.readers import COMMAND, PYTHON
from bayes_msgarch.doubts.wording import PHRASES
from bayes_msgarch.inference.regimes import Description
from bayes_msgarch.report.words import ReportReader

REPORT = ReportReader(Description("spells", "", (0, 1), ("calm", "turbulent")))
PYTHON_SYNTAX = r'\w=["\d{]|\w\(\w|\["'
ONLY_IN_PYMC = ("improper_series",)
pytestmark = pytest.mark.filterwarnings("always::bayes_msgarch.DataWarning")


def example_values(template):
    values = {}
    for _, name, spec, _ in string.Formatter().parse(template):
        if name and name[1:] in PHRASES:
            values |= example_values(" ".join(PHRASES[name[1:]]))
        elif name and spec.startswith("each "):
            values[name] = [(1.5,) * spec.count("%")]
        elif name:
            values[name] = {"parameter": "nu[1]", "level": 0.01}.get(spec, 1)
    return values


def flags():
    (commands,) = make_parser()._subparsers._group_actions
    return {flag for x in commands.choices.values() for flag in x._option_string_actions}


@pytest.mark.parametrize("code", CATALOGUE)
def test_every_code_has_a_cause_and_a_remedy_for_each_reader(code):
    doubt = Doubt(code, **example_values(" ".join(CATALOGUE[code][:2])))
    for reader in (PYTHON, COMMAND, REPORT):
        assert doubt.cause(reader)
        assert re.fullmatch(r"[A-Z].{10,}", doubt.remedy(reader))
    assert set(re.findall(r"--[a-z-]+", doubt.text(COMMAND))) <= flags()
    assert not re.search(r"--|nu\[", doubt.text(REPORT))
    if code not in ONLY_IN_PYMC:
        assert not re.search(PYTHON_SYNTAX, doubt.text(COMMAND) + doubt.text(REPORT))


def test_the_source_the_catalogue_and_the_manual_have_the_same_codes():
    package = Path(bm.__file__).parent
    raised, mentioned = set(), set()
    for path in (x for x in package.rglob("*.py") if x.parent.name != "doubts"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant):
                mentioned.add(node.value)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Doubt":
                raised.add(getattr(node.args[0], "value", None))
    assert raised - {None} <= set(CATALOGUE) <= mentioned
    manual = (Path(__file__).parents[2] / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert [code for code in CATALOGUE if f"`{code}`" not in manual] == []


def test_a_warning_keeps_its_category_and_has_a_code(returns):
    wrong = returns.mask(returns.index == returns.index[300], -999.0)
    with pytest.warns(bm.DataWarning) as caught:
        bm.describe(wrong)
    (warning,) = caught
    assert (warning.message.code, warning.filename) == ("missing_code", __file__)
    assert pickle.loads(pickle.dumps(warning.message)).code == "missing_code"


def test_threads_keep_their_own_doubts_whatever_the_filters():
    together = threading.Barrier(3)

    def work(day):
        with held_back() as doubts:
            together.wait()
            warn([Doubt("live_quote", time=x) for x in (day, "the same", day)])
            together.wait()
        return [doubt.values["time"] for doubt in doubts]

    with ThreadPoolExecutor(3) as threads, warnings.catch_warnings(action="ignore"):
        assert list(threads.map(work, "abc")) == [[day, "the same"] for day in "abc"]


def test_rewording_every_doubt_changes_nothing_else(returns, tmp_path, monkeypatch):
    data = returns[:200].mask(returns.index[:200] == returns.index[100], -69.3)
    model = bm.MSGARCH(1, "garch")
    (tmp_path / "fits").mkdir()

    def outputs():
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = model.fit(
                data[:-5], draws=60, tune=60, chains=2, random_seed=1, progressbar=False
            )
            fit.save(tmp_path / "fits" / "a.nc")
            prices = np.exp(data.cumsum() / 100).to_frame("a")
            table = bm.update_fits(tmp_path / "fits", prices, workers=1, progressbar=False)
            files = [tmp_path / "r.json", tmp_path / "r.xlsx"]
            options = {"sampler": "ml", "refit": None, "random_seed": 1, "progressbar": False}
            bm.write_report(fit, tmp_path / "r.html", export=files, **options)
        report = json.loads(files[0].read_text(encoding="utf-8"))
        codes = [x["code"] for x in report["doubt_details"]]
        sheet = openpyxl.load_workbook(files[1])["Doubts"]
        assert [row[0].value for row in sheet.iter_rows(2, 1 + len(codes))] == codes
        facts = {
            "warnings": [
                (x.category, x.message.code) for x in caught if hasattr(x.message, "code")
            ],
            "table": table.drop(columns=["reason", "warnings", "notes"]).to_csv(),
            "doubts": [(x["code"], x["values"]) for x in report["doubt_details"]],
            "figures": [report["tables"]["risk"], report["verdict"], report["state"]],
        }
        return facts, report["doubts"]

    before, _ = outputs()
    for code, wording in CATALOGUE.items():
        monkeypatch.setitem(CATALOGUE, code, wording._replace(cause="Hm.", remedy="Look."))
    after, words = outputs()
    assert after == before
    assert {"split", "not_converged", "short_sample"} <= {code for code, _ in after["doubts"]}
    assert set(words) == {"Hm. Look."}


def test_the_command_names_a_flag_that_cures_the_doubt(returns, tmp_path, capsys):
    model = bm.MSGARCH(1, priors=bm.Priors(gamma={"lower": -1}))
    truth = {"omega": 0.05, "alpha": 0.25, "gamma": -0.24, "beta": 0.8, "nu": 8}
    series = model.simulate(truth, 2000, random_seed=0)["returns"][0].to_series()
    series.rename("return").to_csv(tmp_path / "r.csv", index=False)
    command = ["fit", str(tmp_path / "r.csv"), "--regimes", "1", "--sampler", "ml", "--seed", "1"]
    assert main(command) == 0
    (remedy,) = re.findall(r"--limit \S+\d", capsys.readouterr().err)
    assert main([*command, *remedy.split()]) == 0
    assert capsys.readouterr().err == ""
