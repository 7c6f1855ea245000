"""Variance equations. A new one is a subclass of `Variance` and a line here."""

from .aparch import Aparch
from .base import SAMPLE_VARIANCE, VARIANCE_FLOOR, Variance
from .component import ComponentGarch
from .egarch import Egarch
from .garch import Arch, Garch
from .gjr import Gjr
from .tgarch import Tgarch

VARIANCES: dict[str, Variance] = {
    "arch": Arch(),
    "garch": Garch(),
    "gjr": Gjr(),
    "egarch": Egarch(),
    "tgarch": Tgarch(),
    "aparch": Aparch(),
    "csgarch": ComponentGarch(),
}

__all__ = ["SAMPLE_VARIANCE", "VARIANCES", "VARIANCE_FLOOR", "Variance"]
