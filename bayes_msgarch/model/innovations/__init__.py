"""The innovation laws by name. A new one is a subclass of `Law` and a line in `LAWS`."""

from .base import Law
from .stable import Stable
from .standardised import Ged, Normal, Skewed, Student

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
