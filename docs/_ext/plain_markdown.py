"""Adds what Sphinx needs to the pages as it reads them, so that the files stay plain Markdown."""

import os
import re
import shutil
from pathlib import Path

import example_files
from doc_examples import as_notebook
from jupyter_cache import get_cache


def navigation(readme: str) -> str:
    """A toctree for each row of the README's table of pages."""
    table = readme.partition("\n## Manual\n")[2]
    trees = []
    for caption, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", table, re.MULTILINE):
        entries = [f"{x} <{path}>" for x, path in re.findall(r"\[(.+?)\]\((.+?)\)", links)]
        trees += ["", "```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"]
    return "\n".join(trees)


def _prepare_kernels(app) -> None:
    files = Path(app.outdir).parent / "examples"
    if not files.exists():
        example_files.write(files)
    os.environ["EXAMPLE_FILES"] = str(files)
    os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("kernel.py"))
    os.environ.pop("MPLBACKEND", None)  # which would keep the figures out of the output
    # Make the cache's database now, or the readers would race to make it.
    get_cache(app.config.nb_execution_cache_path).list_cache_records()


def _spread_the_notebooks(app, env, docnames: list[str]) -> None:
    """Each reader takes a run of neighbours, and the notebooks are most of the work."""
    docnames[:] = [name for start in range(3) for name in docnames[start::3]]


def _read(app, docname: str, source: list[str]) -> None:
    if docname == app.config.root_doc:
        source[0] += navigation(source[0])
    if Path(app.env.doc2path(docname)).suffix == ".md":
        source[0] = as_notebook(source[0])


def _write_index(app, error) -> None:
    front_page = Path(app.outdir, f"{app.config.root_doc}.html")
    if front_page.exists():
        shutil.copyfile(front_page, front_page.with_name("index.html"))


def setup(app) -> dict[str, bool]:
    app.connect("builder-inited", _prepare_kernels)
    app.connect("env-before-read-docs", _spread_the_notebooks)
    app.connect("source-read", _read)
    app.connect("build-finished", _write_index)
    return {"parallel_read_safe": True}
