"""`load`: opens whatever was saved."""

from __future__ import annotations

from pathlib import Path

from .backtesting.backtest import Backtest
from .book.fit import BookFit
from .book.stored import parts_from
from .desk.results import PanelFit
from .fit import Fit
from .model.priors.named import Priors, read_priors
from .saved import BOOK, result_from, unless_damaged
from .storage.results import File
from .storage.shelf import locate
from .system.files import PathLike


def load(path: PathLike) -> Fit | BookFit | PanelFit | Backtest | Priors:
    """Open a saved result, from this release or any earlier one.

    Parameters
    ----------
    path : str or Path
        The file, or a folder of fits. It holds no code, and may come from either PyMC generation.

    Returns
    -------
    Fit, BookFit, Backtest or Priors
        Whichever was saved. A folder gives its fits by name, as `Panel.fit` does.
    """
    if Path(path).expanduser().is_dir():
        return PanelFit.from_folder(path)
    file = File.read(locate(path))
    if file.content.startswith(b"{"):
        return read_priors(path)
    if file.saved.kind == BOOK:
        with unless_damaged(file):
            return BookFit(*parts_from(file))
    return result_from(file)
