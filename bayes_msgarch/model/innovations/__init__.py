"""The innovation laws by name. A new one is a subclass of `InnovationLaw` and a line in `LAWS`."""

from .base import InnovationLaw
from .stable import Stable
from .standardised import Ged, Normal, Skewed, Student

LAWS: dict[str, InnovationLaw] = {
    "normal": Normal(),
    "student": Student(),
    "ged": Ged(),
    "stable": Stable(skewed=False),
    "skew_normal": Skewed(Normal()),
    "skew_student": Skewed(Student()),
    "skew_ged": Skewed(Ged()),
    "skew_stable": Stable(skewed=True),
}
