import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from run_notebooks import NOTEBOOKS, execute

import bayes_msgarch as bm
from bayes_msgarch.inference import options
from bayes_msgarch.study.file import read_study

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x.name != "README.md"))
        for x in PAGES
        if blocks(x, "python")
    ],
)
def test_the_python_examples_run_with_few_draws(page, tmp_path, monkeypatch, capsys):
    for name in ("_DRAWS", "_MAX_DRAWS", "_TUNE"):
        monkeypatch.setattr(options, name, 100)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    plt.close("all")
    assert capsys.readouterr().out


def test_the_example_study_is_valid(tmp_path):
    (tmp_path / "study.toml").write_text(blocks(ROOT / "docs" / "studies.md", "toml")[0])
    assert list(read_study(tmp_path / "study.toml").sensitivity) == ["ardia", "lasting"]


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    methods = [name for kind in (bm.MSGARCH, bm.Fit, bm.Backtest) for name in vars(kind)]
    assert [x for x in (*bm.__all__, *methods) if x[0] != "_" and x not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_execute_with_few_draws(path, tmp_path, monkeypatch):
    monkeypatch.setenv("QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = execute(path, tmp_path).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
