"""`load`: opens whatever was saved."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .backtesting.backtest import Backtest
from .book.fit import BookFit
from .book.stored import parts_from
from .desk.results import PanelFit
from .errors import InputError
from .fit import Fit
from .model.priors.named import Priors, read_priors
from .msgarch import MSGARCH
from .saved import BOOK, result_from, unless_damaged
from .storage.results import File
from .storage.shelf import locate
from .system.files import PathLike


def load(
    path: PathLike, model: MSGARCH | Sequence[MSGARCH] | None = None
) -> Fit | BookFit | PanelFit | Backtest | Priors:
    """Open a saved result, from this release or any earlier one.

    Parameters
    ----------
    path : str or Path
        The file, or a folder of fits. It holds no code, and may come from either PyMC generation.
    model : MSGARCH or list of them, optional
        Needed only if a model has a `Variance` or a `Law` of your own, which must still compute
        what it did. The file has all its other options.

    Returns
    -------
    Fit, BookFit, Backtest or Priors
        Whichever was saved. A folder gives its fits by name, as `Panel.fit` does.
    """
    models: list[Any] = [] if model is None else [model]
    if isinstance(model, list | tuple):
        models = list(model)
    if not all(isinstance(x, MSGARCH) for x in models):
        raise InputError("model must be an MSGARCH, or a list of them.")
    if Path(path).expanduser().is_dir():
        return PanelFit.from_folder(path)
    file = File.read(locate(path))
    if file.content.startswith(b"{"):
        return read_priors(path)
    if file.saved.kind == BOOK:
        with unless_damaged(file):
            return BookFit(*parts_from(file))
    return result_from(file, [part for x in models for part in x.definition.spec.own_parts])
