"""Opens what `Fit.save` and `Backtest.save` wrote."""

from __future__ import annotations

from . import storage
from .backtest_result import Backtest
from .fit import Fit
from .forecasters import from_description
from .migrations import migrate
from .msgarch import MSGARCH


def load(path: storage.PathLike) -> Fit | Backtest:
    """A saved fit or backtest. The file holds no code, and may come from either PyMC generation."""
    version, kind, groups, description = storage.read(path)
    try:
        migrate(version, kind, groups, description)
        if kind == "fit":
            return Fit(MSGARCH._from_description(description["model"]), groups)
        if kind == "backtest":
            models = {name: from_description(x) for name, x in description["models"].items()}
            result = Backtest(models, groups)
            # These find a missing variable now, and not at first use.
            result._tracks(*result._cases()[0])
            result.refits()
            return result
    except KeyError as error:
        raise storage.damaged(path, f"it has no {error}") from error
    except (TypeError, ValueError) as error:
        raise storage.damaged(path, error) from error
    raise storage.damaged(path, f"it holds a {kind!r}")
