"""Fills the pages' templates, in which a user's text stays text."""

from __future__ import annotations

from typing import Any

import jinja2


def rendered(package: str, template: str = "page.html", /, **values: Any) -> str:
    """A template of this `package`, which may extend those of the report."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(x, ".") for x in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(template).render(**values)
