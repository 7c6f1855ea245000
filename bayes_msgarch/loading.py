"""`load`: opens whatever was saved."""

from __future__ import annotations

import contextlib
from pathlib import Path

from .auto import AutoFit
from .backtesting.backtest import Backtest
from .desk.results import PanelFit
from .fit import Fit
from .model.priors.named import Priors, read_priors
from .msgarch import MSGARCH
from .saved import from_file
from .system.files import PathLike


def load(path: PathLike) -> Fit[MSGARCH] | AutoFit | PanelFit | Backtest | Priors:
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
    return read_priors(path) if _holds_json(path) else from_file(path, None)


def _holds_json(path: PathLike) -> bool:
    with contextlib.suppress(OSError), Path(path).expanduser().open("rb") as file:
        return file.read(1) == b"{"
    return False  # the other reader says what is wrong
