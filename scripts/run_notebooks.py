"""Executes the notebooks, and writes them with their outputs to results/notebooks."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).resolve().parent.parent / "notebooks").glob("*.ipynb"))


def execute(path: Path, folder: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": str(folder)}}).execute()
    nbformat.write(notebook, folder / path.name)
    return notebook


if __name__ == "__main__":
    output = Path("results", "notebooks")
    output.mkdir(parents=True, exist_ok=True)
    for each in map(Path, sys.argv[1:] or NOTEBOOKS):
        execute(each, output)
        print(f"Executed {output / each.name}", flush=True)
