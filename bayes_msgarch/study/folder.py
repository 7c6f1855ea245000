"""A study's folder: the fits that it keeps, and the files that it writes."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..data.observed import Observed
from ..document.files import write
from ..document.parts import Document, Part, Picture
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..inference.estimate import Estimate
from ..inference.options import Options
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.parameters import Arrays
from ..storage.groups import from_groups, to_groups
from ..storage.results import Saved, pack
from ..storage.shelf import Shelf, fingerprint
from ..system.files import atomically, make_folder, write_text

_MANIFEST = "manifest.json"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        make_folder(path)
        self._fits = Shelf(path / "fits")
        self._written: list[str] = []
        try:
            self._earlier = set(json.loads((path / _MANIFEST).read_text(encoding="utf-8"))["files"])
        except (OSError, ValueError, KeyError, TypeError):
            self._earlier = set()

    def fit(
        self,
        estimate: Callable[..., Estimate],
        definition: Definition,
        observed: Observed,
        options: Options,
        earlier: Arrays | None = None,
    ) -> Estimate:
        """A fit, kept under a name that follows from all it depends on, so it is never stale."""
        model = definition.to_json()
        name = fingerprint(
            {"model": model, "options": options.record()},
            observed.returns,
            drivers_of(definition.spec, observed),
            None if observed.events is None else observed.events.table,
            *(draws for _, draws in sorted((earlier or {}).items())),
        )[:32]
        if (file := self._fits.read(name)) is not None:
            try:
                return from_groups({"": definition}, file.saved.groups)[""]
            except (InputError, KeyError):
                warn([Doubt("damaged_cache", path=str(file.path))])
        made = estimate(definition, observed, options, earlier)
        make_folder(self.path / "fits")
        self._fits.write(name, pack(Saved("fit", to_groups({"": made}), {"model": model})))
        return made

    def claim(self, name: str) -> Path:
        """The path of a result, which the manifest lists from now on."""
        self._written.append(name)
        self._write_manifest(sorted(self._earlier | set(self._written)))
        return self.path / name

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        write(Document(table=table), self.claim(name))

    def write_figure(self, name: str, figure: Figure, caption: str) -> Picture:
        with atomically(self.claim(name)) as draft:
            figure.savefig(draft, format="png", dpi=130)
        return Picture(caption, name)

    def finish(self, title: str, parts: list[Part]) -> Document:
        """Writes the page, and removes what an earlier version of the study wrote, and no more."""
        page = Document(parts, title)
        write(page, self.claim("results.md"))
        for path in self.path.iterdir():
            if path.name in self._earlier and path.name not in self._written and path.is_file():
                try:
                    path.unlink()
                except OSError as error:
                    raise InputError(
                        f"Cannot remove the earlier result {path}: {error.strerror}. Close it if "
                        "another program, such as Excel, has it open."
                    ) from error
        self._write_manifest(self._written)
        return page

    def _write_manifest(self, files: list[str]) -> None:
        write_text(self.path / _MANIFEST, json.dumps({"format_version": 1, "files": files}))
