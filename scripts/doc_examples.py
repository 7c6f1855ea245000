"""Finds the examples in a page of plain Markdown, and turns those that can run into cells.

Every `python` block is executed. So is every `sh` block that needs only the example files. The
others install, or need the reader's own data, and tests/test_docs.py checks them instead.
"""

import re

FENCE = re.compile(r"^```(?P<language>\S*)\n(?P<code>.*?)^```$", re.DOTALL | re.MULTILINE)
_NOTEBOOK = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python 3}\n---\n"


def is_executed(language: str, code: str) -> bool:
    if language == "sh" and "models/" not in code:
        return all(line.startswith(("bayes-msgarch ", "head ")) for line in code.splitlines())
    return language == "python"


def _as_cell(fence: re.Match) -> str:
    code = fence["code"]
    if not is_executed(fence["language"], code):
        return fence[0]
    if fence["language"] == "python":
        return f"```{{code-cell}} ipython3\n{code}```"
    return f"{fence[0]}\n\n```{{code-cell}} ipython3\n:tags: [remove-input]\n_shell({code!r})\n```"


def as_notebook(page: str) -> str:
    """The page as a MyST notebook, or as it is if it has nothing to execute."""
    cells = FENCE.sub(_as_cell, page)
    return page if cells == page else _NOTEBOOK + cells
