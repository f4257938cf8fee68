"""What a run was made from and what it wrote, so that it can be repeated and its files recognised."""

import hashlib
import json
import platform
import tomllib
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from msltreg._core.notes import code_of
from msltreg._core.output import atomically
from msltreg.lifetable.table import LifeTable
from msltreg.study.syntax import study_text
from msltreg.version import __version__

RECORD = "run_record.json"
_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "lifelines", "patsy", "numba")


class RunRecord:
    """The inputs as they were when the run began."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        """The first of `inputs` is the study file. One that is absent is left for its reader to explain."""
        self._study = study_text(inputs[0])
        self._checksums = {_name(path, inputs[0].parent): checksum(path) for path in inputs if path.is_file()}

    def write(self, folder: Path, tables: Mapping[str, LifeTable]) -> None:
        """Record the folder's files. A table's sentence on its intervals has the seed, even one left to chance."""
        versions = {"msltreg": __version__, "python": platform.python_version()}
        record: dict[str, Any] = {
            "sha256": self._checksums,
            "versions": versions | {name: version(name) for name in _LIBRARIES},
            "intervals": {
                name: " ".join(line for line in table.assumptions if code_of(line) == "confidence_intervals")
                for name, table in tables.items()
            },
            "study_file": self._study,
            "outputs": {name: checksum(folder / name) for name in files_in(folder)},
        }
        with atomically(folder / RECORD) as temporary:
            temporary.write_bytes(_sealed(record))


class EarlierRun(NamedTuple):
    """What a folder's record says."""

    study: dict[str, Any]  # the study file, unchecked
    checksums: dict[str, str]  # of the files that it wrote; release 0.2.0 recorded none


def read_record(folder: Path) -> EarlierRun | None:
    """None if there is no record, or if the file of that name is something else."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        study = tomllib.loads(record["study_file"])
        if "outputs" not in record:
            return EarlierRun(study, {}) if "msltreg" in record["versions"] else None
        seal = hashlib.sha256(_sealed(record)).hexdigest()
        return EarlierRun(study, {**record["outputs"], RECORD: seal})
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _sealed(record: dict[str, Any]) -> bytes:
    """The file, with a checksum of its other entries, so that an edited one differs from what they would give."""
    entries = {key: value for key, value in record.items() if key != "record_sha256"}
    seal = hashlib.sha256(json.dumps(entries).encode()).hexdigest()
    return (json.dumps(entries | {"record_sha256": seal}, indent=2, ensure_ascii=False) + "\n").encode()


def files_in(folder: Path) -> list[str]:
    return sorted(_name(path, folder) for path in folder.rglob("*") if path.is_file())


def _name(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
