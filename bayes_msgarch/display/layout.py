"""The same content as text, for a terminal, and as HTML, for a notebook."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .tables import to_html, to_text


@dataclass(frozen=True)
class Display:
    """Content to show, in parts: each is a sentence, a dictionary of facts, or a table."""

    parts: list[str | dict[str, str] | pd.DataFrame]

    def text(self) -> str:
        def render(part: Any) -> str:
            if isinstance(part, dict):
                width = 2 + max(map(len, part))
                return "\n".join(f"{name:{width}}{value}" for name, value in part.items())
            return part if isinstance(part, str) else to_text(part)

        return "\n\n".join(map(render, self.parts))

    def html(self) -> str:
        def render(part: Any) -> str:
            if isinstance(part, dict):
                lines = (
                    f"<b>{html.escape(name)}:</b> {html.escape(x)}" for name, x in part.items()
                )
                return f"<p>{'<br>'.join(lines)}</p>"
            return f"<p>{html.escape(part)}</p>" if isinstance(part, str) else to_html(part)

        # Notebooks would otherwise take the dollars in a name for maths.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(render, self.parts))}</div>'
        )
