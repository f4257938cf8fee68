"""The `[data]` section: files, their shape, and imputations."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, cast

import pandas as pd

from msltreg._core import fact
from msltreg._core.errors import DataError, ModelError, counted, listing, warn
from msltreg._core.notes import Note
from msltreg._core.values import find_column, name_key, natural_key, plain
from msltreg.data.base import Data
from msltreg.data.checks.repeated_people import likely_ids, repeated_person
from msltreg.data.counts import Counts
from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from msltreg.data.recoding.recipe import Recipe
from msltreg.files import column_names, read_table
from msltreg.files.reader import read_with_codes
from msltreg.study.keys import Checker, Key, Maker, keys_of, only, placed
from msltreg.study.usage import Usage

SHAPES: dict[str, Callable[..., Data[Any]]] = {
    "onsets": Histories.from_onsets,
    "events": Histories.from_events,
    "spells": Histories.from_spells,
    "changes": Histories.from_changes,
    "panel": Panel.from_long,
    "wide_panel": Panel.from_wide,
    "counts": Counts.from_frame,
    "mstate": Histories.from_mstate,
    "biograph": Histories.from_biograph,
}
# These have columns of fixed names, or are checked for rows in which no column at all changes.
_READ_WHOLE = ("mstate", "biograph", "changes")
_ONE_ROW_EACH = ("onsets", "events")
_LABELS = ("id", "cause", "state", "origin", "destination")  # the keys that name a column of ids or of states
READING = keys_of(read_table, "path")
DATA_KEYS = {
    "file": Key(str | Sequence[str]),
    "shape": Key(Literal[tuple(SHAPES)], required=True),
    "imputation": Key(str),
    **READING,
}


UPDATE_KEYS = keys_of(Histories.with_covariates, "data")


@dataclass(frozen=True)
class LinkedFile:
    """A further file about the same people, and the keys that say how to read it."""

    path: Path
    given: dict[str, Any]

    def read(self, usage: Usage | None, keys: Mapping[str, Any]) -> pd.DataFrame:
        """`keys` are the arguments that name its columns."""
        return _read(self.path, {**only(self.given, READING), "id": keys["id"], "code": keys.get("code")}, usage)


class UpdateFile(LinkedFile):
    """One `[[data.updates]]`, whose keys include those of `with_covariates`."""

    def apply(self, sets: list[Data[Any]], usage: Usage | None) -> list[Data[Any]]:
        frame, keys = self.read(usage, self.given), only(self.given, UPDATE_KEYS)
        linking = [keys["id"], *(keys["time"].values() if isinstance(keys["time"], Mapping) else [keys["time"]])]
        if usage is not None and set(map(name_key, frame.columns)) <= set(map(name_key, linking)):  # none is used
            frame = self.read(None, self.given)
        with placed(f"In {self.path.name}"):
            return [cast(Histories | Panel, data).with_covariates(frame, **keys) for data in sets]


def shape_keys(shape: str) -> dict[str, Key]:
    keys = keys_of(SHAPES[shape], "data")
    if shape == "events":
        keys["events"] = Key(LinkedFile, required=True)
    return keys if shape == "counts" else keys | {"updates": Key(UpdateFile | Sequence[UpdateFile])}


def _checker(folder: Path) -> Checker:
    def maker(kind: type[LinkedFile], keys: dict[str, Key]) -> Maker:
        def make(table: dict[str, Any], where: str) -> LinkedFile:
            given = Checker({}).arguments(table, {"file": Key(str, required=True), **keys, **READING}, where)
            return kind(beside(folder, given["file"]), given)

        return Maker(make, '{ file = "name.csv" }')

    return Checker({LinkedFile: maker(LinkedFile, {}), UpdateFile: maker(UpdateFile, UPDATE_KEYS)})


def beside(folder: Path, name: str) -> Path:
    """A path in a study file. One written on Windows works everywhere."""
    if any(character < " " for character in name):
        raise DataError(f"The path {name!r} has a control character. Write paths with / in place of \\.")
    return folder / os.path.expanduser(name.replace("\\", "/"))


@dataclass(frozen=True)
class DataFiles:
    """The files of a study's `[data]` section, with their shape and the keys that say how to read them."""

    files: list[Path]
    shape: str
    given: dict[str, Any]
    usage: Usage | None = None  # without it, every column is read

    @classmethod
    def checked(
        cls, section: Mapping[str, Any], folder: Path, instead: Sequence[Path], homes: Mapping[str, str]
    ) -> "DataFiles":
        """`instead` replaces the section's `file`."""
        checker = _checker(folder)
        if "shape" not in section:
            raise ModelError(f"[data] needs 'shape', which is one of {listing(SHAPES)}.")
        shape = checker.convert(section["shape"], DATA_KEYS["shape"].hint, "[data] shape")
        shapes = {key: [name for name in SHAPES if key in shape_keys(name)] for key in section}
        elsewhere = {key: f"to the shape {listing(fit)}, and this is {shape!r}" for key, fit in shapes.items() if fit}
        if isinstance(day := section.get("last_alive"), date):  # TOML has dates of its own, without quotation marks
            section = {**section, "last_alive": day.isoformat()}
        given = checker.arguments(section, shape_keys(shape) | DATA_KEYS, "[data]", {**homes, **elsewhere})
        names = [given["file"]] if isinstance(given.get("file"), str) else given.get("file", [])
        files = list(instead) or [beside(folder, name) for name in names]
        if not files:
            raise ModelError("[data] needs 'file', unless --data names it on the command line.")
        if len({file.resolve() for file in files}) < len(files):
            raise ModelError("A data file is named twice. Several files are imputations, so name each once.")
        if len(files) > 1 and "imputation" in given:
            raise ModelError("Imputations are either several files or one file with an `imputation` column, not both.")
        return cls(files, shape, given)

    @property
    def updates(self) -> list[UpdateFile]:
        given = self.given.get("updates", [])
        return given if isinstance(given, list) else [given]

    @property
    def inputs(self) -> list[Path]:
        linked = [file for file in (self.given.get("events"), *self.updates) if isinstance(file, LinkedFile)]
        return [*self.files, *(file.path for file in linked)]

    def read(self, psu: str | None = None) -> list[Data[Any]]:
        """The data; one set for each imputation. `psu` is the column by which the model clusters its rows, if any."""
        frames = {str(file): self._frame(file, psu) for file in self.files}
        if "imputation" in self.given:
            frames = _imputations(frames[str(self.files[0])], self.given["imputation"])
        if len(sizes := sorted({len(frame) for frame in frames.values()})) > 1:
            raise DataError(
                f"The imputations have from {sizes[0]:,} to {sizes[-1]:,} rows. Each must be a whole copy of the data, "
                "as in Stata's flong style."
            )
        self._check_rows_are_people(next(iter(frames.values())), psu)
        keys = only(self.given, keys_of(SHAPES[self.shape], "data"))
        keys |= {name: file.read(self.usage, keys) for name, file in keys.items() if isinstance(file, LinkedFile)}
        sets = []
        for name, frame in frames.items():
            with placed(f"In {name}" if len(frames) > 1 else ""):
                sets.append(SHAPES[self.shape](frame, **keys))
        for update in self.updates:
            sets = update.apply(sets, self.usage)
        return sets

    def _frame(self, file: Path, psu: str | None) -> pd.DataFrame:
        given = {**self.given, "code": None, "psu": psu}  # the codes are in the file of events
        if self.shape in _READ_WHOLE or "imputation" in self.given:
            return _read(file, given, None)
        if self.shape in _ONE_ROW_EACH:
            with suppress(DataError):  # a column that is only searched for repeated people need not be readable
                return _read(file, given, self.usage, likely_ids)
        return _read(file, given, self.usage)

    def _check_rows_are_people(self, frame: pd.DataFrame, psu: str | None) -> None:
        """Refuse a file of examinations where each row would count as a person."""
        if self.shape not in _ONE_ROW_EACH or frame.empty:
            return
        recipe = Recipe(self.given.get("derive"), self.given.get("keep"))
        frame = recipe.derive_early(frame, ())
        frame = frame[recipe.may_meet(frame)]
        person = repeated_person(frame, self.given["exit"], self.given["died"], list(frame))
        if person is not None and (psu is None or name_key(psu) != name_key(person)):
            raise DataError(
                f"The file's {len(frame):,} rows seem to be examinations of {frame[person].nunique():,} people: rows "
                f"with the same {person!r} have one outcome between them. The shape {self.shape!r} would count each "
                "row as a person. Choose the first examination, as with rows = { visit = 1 }, and give "
                f'id = "{person}"; later values can come from [[data.updates]]. Or use the shape "panel" for states '
                "seen at examinations. If each row is meant to start a follow-up of its own, give [model] "
                f'survey = {{ psu = "{person}" }}, so that the intervals allow for it.'
            )


def _read(
    file: Path, given: Mapping[str, Any], usage: Usage | None, more: Callable[[list[str]], list[str]] | None = None
) -> pd.DataFrame:
    """The columns that the study lists in `columns`, or else those that it uses and any `more`."""
    options = only(given, READING)
    if usage is not None and "columns" not in options:
        names = column_names(file, **options)
        chosen = {*usage.among(names), *(more(names) if more else [])}
        options["columns"] = sorted(chosen) if 0 < len(chosen) < len(names) else None
    ids = [given[key] for key in (*_LABELS, "psu") if isinstance(given.get(key), str)]
    return read_with_codes(file, filter(None, [given.get("code")]), ids, **options)


def _imputations(frame: pd.DataFrame, name: str) -> dict[str, pd.DataFrame]:
    column = find_column(name, frame.columns, "imputation")
    if unnumbered := int(frame[column].isna().sum()):
        raise DataError(f"Column {name!r} is missing in {counted(unnumbered, 'row')}. Give each row its imputation.")
    groups = {plain(label): rows.drop(columns=column) for label, rows in frame.groupby(column, observed=True)}
    # R's mice, Stata and SPSS keep the incomplete data as number 0, and pooling those would bias the results.
    gaps = {label: int(rows.isna().to_numpy().sum()) for label, rows in groups.items()}
    first = 0 if 0 in groups else next(iter(groups), None)
    is_original = first == 0 or "original" in str(first).lower()
    if first is not None and is_original and gaps[first] > min(gaps.values()):
        warn(
            Note(
                "unimputed_rows",
                "The rows with {name} = {label!r} are the data before imputation, and are left out.",
                name=fact.variable(name),
                label=fact.setting(first),
            )
        )
        del groups[first]
    if len(groups) < 2:
        raise DataError(f"Column {name!r} marks {counted(len(groups), 'imputation')}. Pooling needs two or more.")
    return {f"imputation {label!r}": groups[label].reset_index(drop=True) for label in sorted(groups, key=natural_key)}
