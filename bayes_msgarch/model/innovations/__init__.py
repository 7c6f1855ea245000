"""Innovation laws. A new one is a subclass of `Law` and a line here."""

from .base import Law
from .ged import Ged
from .normal import Normal
from .skewed import Skewed
from .student import Student

LAWS: dict[str, Law] = {
    "normal": Normal(),
    "student": Student(),
    "ged": Ged(),
    "skew_normal": Skewed(Normal()),
    "skew_student": Skewed(Student()),
    "skew_ged": Skewed(Ged()),
}

__all__ = ["LAWS", "Law"]
