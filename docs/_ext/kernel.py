"""Runs in each kernel before its page: brings the example files, and keeps the output free of
progress bars, timings and this machine's paths."""

import html
import logging
import os
import shutil
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import tqdm
from IPython.display import HTML, display


def _shell(commands: str) -> None:
    """Prints what a terminal would, and shows any page that the commands have written."""
    before = set(Path().glob("*.html"))
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", commands],
        env=os.environ | {"PATH": search, "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(done.stdout)
    print(done.stdout.replace(f"{Path.cwd()}{os.sep}", ""), end="")
    for page in sorted(set(Path().glob("*.html")) - before):
        content = html.escape(page.read_text(encoding="utf-8"))
        display(HTML(f'<div><iframe title="{page}" srcdoc="{content}"></iframe></div>'))


def _plain_warning(message, category, *_, **__) -> str:
    return textwrap.fill(f"{category.__name__}: {message}", 100) + "\n"


def _hidden_bar(self, *arguments, _start=tqdm.tqdm.__init__, **options) -> None:
    _start(self, *arguments, **options | {"disable": True})


shutil.copytree(os.environ["EXAMPLE_FILES"], ".", dirs_exist_ok=True)
tqdm.tqdm.__init__ = _hidden_bar
logging.disable(logging.INFO)
warnings.formatwarning = _plain_warning
warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
warnings.filterwarnings("ignore", "IProgress not found")
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
