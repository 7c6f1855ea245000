"""Quick checks of the manual. Its examples are executed by `scripts/docs.sh`, and not here."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import example_files
import numpy as np
import pytest
from doc_examples import FENCE, as_notebook, is_executed

import bayes_msgarch as bm
from bayes_msgarch.command.parser import make_parser
from bayes_msgarch.study.file import read_study

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def read(path):
    return path.read_text(encoding="utf-8")


def cells(notebook, kind):
    return [x for x in json.loads(read(notebook))["cells"] if x["cell_type"] == kind]


def prose(path):
    if path.suffix == ".ipynb":
        return "\n".join("".join(x["source"]) for x in cells(path, "markdown"))
    return FENCE.sub("", read(path))


def links(path):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(path))


def anchors(path):
    headings = re.findall(r"^#{1,3} (.+)$", prose(path), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


def blocks(page, language):
    return [x["code"] for x in FENCE.finditer(read(page)) if x["language"] == language]


def shell_commands():
    for page in PAGES:
        for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
            yield from (shlex.split(x, comments=True) for x in line.split("&&"))


def test_links_lead_to_a_file_and_a_heading():
    broken = []
    for page in PAGES + NOTEBOOKS:
        for name, anchor in links(page):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, name, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    listed = {ROOT / name for name, _ in links(ROOT / "README.md")}
    assert {*(ROOT / "docs").glob("*.md"), *NOTEBOOKS} - listed == set()


def test_the_reference_has_every_public_name():
    text = "".join(map(read, (ROOT / "docs" / "reference").glob("*.md")))
    names = re.findall(r"^\.\. auto\w+:: (?:bayes_msgarch\.)?(\w+)", text, re.MULTILINE)
    assert set(names) - {"desk"} == set(bm.__all__)  # results that are never made by hand


def test_no_python_example_escapes_the_site():
    for page in PAGES:
        written = len(re.findall(r"(?:```|~~~) *py", read(page)))
        assert written == len(blocks(page, "python")), page.name
        assert "```python" not in as_notebook(read(page))


@pytest.mark.parametrize(
    ("code", "executed"),
    [
        ("head prices.csv\nbayes-msgarch fit prices.csv\n", True),
        ("bayes-msgarch fit prices.csv\npip install nutpie\n", False),
        ("bayes-msgarch run models/covid_sp500.toml\n", False),
    ],
)
def test_a_shell_example_is_executed_if_it_needs_only_the_example_files(code, executed):
    assert is_executed("sh", code) == executed
    assert ("{code-cell}" in as_notebook(f"```sh\n{code}```\n")) == executed


def test_the_command_takes_every_shell_example():
    calls = [x[1:] for x in shell_commands() if x and x[0].endswith("bayes-msgarch")]
    assert len(calls) > 10
    for arguments in calls:
        if "--help" not in arguments:
            make_parser().parse_args(arguments)


def test_the_shell_examples_name_files_flags_and_extras_that_exist():
    extras = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["optional-dependencies"]
    for words in shell_commands():
        for position, word in enumerate(words):
            if word.startswith(".["):
                assert set(word[2:-1].split(",")) <= set(extras)
            if word.startswith(("benchmarks/", "scripts/", "models/")):
                assert (ROOT / word).exists(), words
            if word.startswith("benchmarks/"):
                flags = [x for x in words[position:] if x.startswith("--")]
                assert [x for x in flags if x not in read(ROOT / word)] == []


def test_the_example_studies_are_valid(tmp_path):
    single, several = blocks(ROOT / "docs" / "studies.md", "toml")
    (tmp_path / "study.toml").write_text(single)
    assert list(read_study(tmp_path / "study.toml").sensitivity) == ["ardia", "lasting"]
    assert list(tomllib.loads(several)["series"]) == ["dax", "ftse", "smi"]


def test_the_tutorials_file_reads_as_the_nasdaq(tmp_path):
    example_files.write(tmp_path / "examples")
    returns = bm.read_returns(tmp_path / "examples" / "prices.csv", quiet=True)
    expected = bm.datasets.load("nasdaq")["2014-01-03":]
    assert list(returns.index) == list(expected.index)
    np.testing.assert_allclose(returns, expected, atol=1e-3)  # the file has two decimals


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_clean_output(path):
    code = cells(path, "code")
    assert [x["execution_count"] for x in code] == list(range(1, len(code) + 1))
    assert all(x["metadata"] == {} for x in code)
    outputs = [output for cell in code for output in cell["outputs"]]
    pictures = [x["data"].pop("image/png") for x in outputs if "image/png" in x.get("data", {})]
    assert len(pictures) >= 2
    assert path.stat().st_size < 300_000
    noise = r"site-packages|ipykernel_|/tmp/|/home/|\\r|%\||widget-view|Traceback"
    assert re.findall(noise, json.dumps(outputs)) == []


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {bm.__version__}\n" in read(ROOT / "CITATION.cff")
    assert re.search(r"^## (.+)$", read(ROOT / "CHANGELOG.md"), re.MULTILINE)[1] == bm.__version__
