"""`load`: opens whatever was saved."""

from __future__ import annotations

from pathlib import Path

from .backtesting.backtest import Backtest
from .desk.results import PanelFit
from .fit import Fit
from .model.priors.named import Priors, read_priors
from .saved import result_from
from .storage.results import File
from .storage.shelf import locate
from .system.files import PathLike


def load(path: PathLike) -> Fit | PanelFit | Backtest | Priors:
    """Open a saved result, from this release or any earlier one.

    Parameters
    ----------
    path : str or Path
        The file, or a folder of fits. It holds no code, and may come from either PyMC generation.

    Returns
    -------
    Fit, Backtest or Priors
        Whichever was saved. A folder gives its fits by name, as `Panel.fit` does.
    """
    if Path(path).expanduser().is_dir():
        return PanelFit.from_folder(path)
    file = File.read(locate(path))
    return read_priors(path) if file.content.startswith(b"{") else result_from(file)
