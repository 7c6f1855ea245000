"""A study's folder: the fits that it keeps, and the files that it writes."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from ..data.observed import Observed
from ..doubts.doubt import Doubt, warn
from ..errors import InputError
from ..inference.estimate import Estimate
from ..inference.options import Options
from ..model.definition import Definition
from ..model.exogenous import drivers_of
from ..model.parameters import Arrays
from ..storage import results as netcdf
from ..storage.groups import description_of, from_groups, to_groups
from ..system.files import atomically, write_text
from ..system.release import source_hash

# A release that samples differently must not reuse the fits of an earlier one.
_SAMPLING_CODE = source_hash("engine", "model", "inference")
_MANIFEST = "manifest.json"
_HDF5 = threading.Lock()  # the jobs' threads take turns with the files


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: list[str] = []
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {path}: {error.strerror}. Choose another."
            ) from None
        self._remove_earlier_results()

    def _remove_earlier_results(self) -> None:
        """Removes only the files that a study wrote, as they may be of another version of it."""
        try:
            earlier = set(json.loads((self.path / _MANIFEST).read_text(encoding="utf-8"))["files"])
        except (OSError, ValueError, KeyError, TypeError):
            earlier = set()
        for path in self.path.iterdir():
            if path.name in earlier and path.is_file():
                path.unlink()
        self._write_manifest()

    def _write_manifest(self) -> None:
        write_text(self.path / _MANIFEST, json.dumps({"format_version": 1, "files": self._written}))

    def fit(
        self,
        estimate: Callable[..., Estimate],
        definition: Definition,
        observed: Observed,
        options: Options,
        earlier: Arrays | None = None,
    ) -> Estimate:
        """A fit, kept under a name that follows from all it depends on, so it is never stale."""
        returns = observed.returns
        drivers = drivers_of(definition.spec, observed)
        described = [
            _SAMPLING_CODE,
            definition.to_json(),
            options.record(),
            list(map(str, returns.index)),
        ]
        digest = hashlib.sha256(json.dumps(described).encode() + returns.to_numpy().tobytes())
        digest.update(b"" if drivers is None else drivers.tobytes())
        if observed.events is not None:  # those to come are kept with the fit
            digest.update(observed.events.table.to_csv().encode())
        for _, draws in sorted((earlier or {}).items()):
            digest.update(draws.tobytes())
        path = self.path / "fits" / f"{digest.hexdigest()[:32]}.nc"
        if path.exists():
            try:
                with _HDF5:
                    return from_groups(definition, netcdf.read(path)[1])
            except (InputError, KeyError):
                warn([Doubt("damaged_cache", path=str(path))])
        made = estimate(definition, observed, options, earlier)
        with _HDF5:
            path.parent.mkdir(exist_ok=True)
            netcdf.write(path, "fit", to_groups(made), description_of(made))
        return made

    def claim(self, name: str) -> Path:
        self._written.append(name)
        self._write_manifest()
        return self.path / name

    def write_figure(self, name: str, figure: Figure) -> None:
        with atomically(self.claim(name)) as draft:
            figure.savefig(draft, format="png", dpi=130)
