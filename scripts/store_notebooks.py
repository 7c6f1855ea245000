"""Replaces the notebooks by the copies that the site's last build executed."""

import base64
import io
import sys
from pathlib import Path

import nbformat
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
EXECUTED = ROOT / "build" / "jupyter_execute" / "notebooks"


def small_png(png: bytes) -> bytes:
    """With a palette, a plot looks the same in about a third of the space."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    result = io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(result, "PNG", optimize=True)
    return result.getvalue()


def store(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    executed = nbformat.read(EXECUTED / path.name, as_version=4)
    if [x.source for x in executed.cells] != [x.source for x in notebook.cells]:
        sys.exit(f"{path.name} has changed since the site was built. Build it again.")
    for cell, result in zip(notebook.cells, executed.cells, strict=True):
        if cell.cell_type != "code":
            continue
        cell.execution_count = result.execution_count
        cell.outputs = result.outputs
        for data in (output.get("data", {}) for output in cell.outputs):
            if "image/png" in data:
                png = small_png(base64.b64decode(data["image/png"]))
                data["image/png"] = base64.b64encode(png).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in sorted((ROOT / "notebooks").glob("*.ipynb")):
        store(each)
