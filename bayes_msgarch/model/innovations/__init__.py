"""Innovation laws. A new one is a subclass of `Law` and a line here."""

from .base import Law
from .ged import Ged
from .normal import Normal
from .skewed import Skewed
from .stable import Stable
from .student import Student

LAWS: dict[str, Law] = {
    "normal": Normal(),
    "student": Student(),
    "ged": Ged(),
    "stable": Stable(skewed=False),
    "skew_normal": Skewed(Normal()),
    "skew_student": Skewed(Student()),
    "skew_ged": Skewed(Ged()),
    "skew_stable": Stable(skewed=True),
}

__all__ = ["LAWS", "Law"]
