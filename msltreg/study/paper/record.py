"""What a run was made from, so that it can be repeated and its inputs recognised."""

import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from msltreg.lifetable.table import LifeTable
from msltreg.study.syntax import study_text
from msltreg.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "lifelines", "patsy", "numba")


class RunRecord:
    """The inputs as they were when the run began."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        """The first of `inputs` is the study file. One that is absent is left for its reader to explain."""
        self._study = study_text(inputs[0])
        self._checksums = {_name(path, inputs[0].parent): _checksum(path) for path in inputs if path.is_file()}

    def write(self, path: Path, tables: Mapping[str, LifeTable]) -> None:
        """Each table's sentence on its intervals has the seed, which the study file may have left to chance."""
        versions = {"msltreg": __version__, "python": platform.python_version()}
        record = {
            "sha256": self._checksums,
            "versions": versions | {name: version(name) for name in _LIBRARIES},
            "intervals": {
                name: " ".join(line for line in table.assumptions if line.startswith("Confidence intervals"))
                for name, table in tables.items()
            },
            "study_file": self._study,
        }
        path.write_text(json.dumps(record, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _name(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
