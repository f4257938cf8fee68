"""The study file that `msltreg init` writes."""

import keyword
import os
import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.errors import DataError, counted
from msltreg._core.output import atomically
from msltreg._core.states import arrow
from msltreg.data.base import Data
from msltreg.data.panel import Panel
from msltreg.files import read_table
from msltreg.formula.parsing import CLOCKS
from msltreg.study.init.guessing import WAVE_WEIGHT, Guess, guess_data, words
from msltreg.study.sources import DataFiles
from msltreg.study.syntax import as_entry, as_key, as_toml

_MOST_LEVELS = 6


def _check_new(out: Path) -> None:
    if out.exists():
        raise DataError(f"{out} exists already, and is not overwritten. Name another file with --out.")


def write_draft(file: Path, out: Path, sheet: str | None) -> str:
    _check_new(out)
    reading = {} if sheet is None else {"sheet": sheet}
    frame = read_table(file, sheet=sheet)
    if frame.empty:
        raise DataError(f"{file.name} has no rows to draft a study from.")
    guess = guess_data(frame)
    data, obstacle = _tried(guess, file, reading)
    lines = [
        *_comment(f"A draft from the {counted(len(frame), 'row')} of {file.name}. Check every line marked GUESS."),
        *_comment(f"The columns are {', '.join(frame.columns)}."),
        "",
        as_entry("title", file.stem),
        "\n[data]",
        *(as_entry(*item) for item in {"file": _path_from(out.parent, file), **reading}.items()),
        *(_guessed(key, value, guess.remarks.get(key)) for key, value in guess.keys.items()),
        *_analysis(guess, data),
    ]
    with atomically(out, _check_new) as temporary:
        temporary.write_text("\n".join([*lines, ""]), encoding="utf-8")
    advice = f"Check the lines marked GUESS, then run `msltreg check {out}`."
    return "\n".join(filter(None, [f"Wrote {out}, for data of the shape {guess.keys['shape']!r}.", obstacle, advice]))


def _tried(guess: Guess, file: Path, reading: dict[str, str]) -> tuple[Data[Any] | None, str]:
    """The data as guessed, or what stands in their way."""
    if unknown := [key for key, value in guess.keys.items() if value is None]:
        return None, f"It could not guess {', '.join(unknown)}. Complete the lines marked FILL IN."
    try:
        with warnings.catch_warnings(action="ignore"):
            return DataFiles([file], guess.keys["shape"], guess.keys | reading).read()[0], ""
    except DataError as error:
        return None, f"As guessed, the data have a fault: {error}"


def _path_from(folder: Path, file: Path) -> str:
    return Path(file if file.is_absolute() else os.path.relpath(file.resolve(), folder.resolve())).as_posix()


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(printable, 118, initial_indent="# ", subsequent_indent="# ", max_lines=12)


def _guessed(key: str, value: object, remark: str | None = None) -> str:
    if value is None:
        return f"# {as_key(key)} =".ljust(34) + "  # FILL IN" + (f": {remark}" if remark else "")
    return f"{as_entry(key, value):<34}  # GUESS" + (f": {remark}" if remark else "")


def _analysis(guess: Guess, data: Data[Any] | None) -> list[str]:
    """One covariate at most: which others belong in the model is not for a draft to say."""
    lacks_state = None in (guess.keys.get("state", ""), guess.keys.get("died", ""))
    groups = {} if lacks_state else _groups(guess)  # a column of a few values may then be the state
    name = min(
        groups, key=lambda name: words(name) not in ("sex", "gender", "ragender", "male", "female"), default=None
    )
    numbered = name is not None and len(groups[name]) > 2 and values.is_numeric(guess.frame[name])
    terms = ["age"] if name is None else ["age", f"C({name})" if numbered else name]
    remark = "`age` is the current age; add your covariates"
    if data is not None and data._log.scale != "age":
        remark = "`age` is the time since entry here; add your covariates"
        if "age" in data._log.namesakes:
            terms, remark = terms[1:] or ["1"], "times count from entry; the column age is `data_age` in formulas"
    lines = ["\n[model]", _guessed("hazards", " + ".join(terms), remark)]
    if others := [other for other in guess.unused if other != name]:
        lines += _comment(
            f"Other columns: {', '.join(others)}. Any that you add to hazards needs values in [table] profiles."
        )
    if isinstance(data, Panel):
        lines.append(
            "# These changes were seen between visits. Remove those that can only happen through another state."
        )
        lines.append(_guessed("transitions", list(map(arrow, data.transitions))))
    weights = guess.find([r"(.*_)?(sampling|survey|sample|design)_?(weight|wgt|wt)s?|(p|s)?(weights?|wgt)"])
    by_wave = (stem for stem in guess.keys.get("covariates", {}) if re.fullmatch(WAVE_WEIGHT, stem))
    if weights := weights or next(by_wave, None):
        lines.append(f"# weights = {as_toml(weights)}  # if these are sampling weights")
    lines += ["\n[table]", _guessed("ages", _ages(data), "the first and last age")]
    if name is not None:
        lines += [_guessed("profiles", {name: groups[name]}), _guessed("contrast", {name: groups[name][0]})]
    return [
        *lines,
        "\n[inference]",
        'method = "delta"  # quick; for a bootstrap, put replicates = 1000 and seed = 1 instead',
    ]


def _groups(guess: Guess) -> dict[str, list[Any]]:
    """The levels of each column that could tell profiles apart, and that a formula can name as it is."""
    groups = {}
    for name in guess.unused:
        column = guess.frame[name]
        is_plain = name.isidentifier() and not keyword.iskeyword(name) and name.lower() not in CLOCKS
        if (
            is_plain
            and 2 <= column.nunique() <= _MOST_LEVELS
            and column.notna().mean() > 0.5
            and column.dtype.kind != "M"
        ):
            groups[name] = [
                values.plain(level) for level in pd.Categorical(column).remove_unused_categories().categories
            ]
    return groups


def _ages(data: Data[Any] | None) -> list[int]:
    """From an age at which the data have become plentiful, to the end of life or else of the data."""
    if data is None:
        return [50, 110]
    rows = data.to_frame()
    ages = rows["start" if "start" in data._columns() else "age"]
    first = int(5 * np.round(ages.quantile(0.1) / 5))
    return [first, max(first + 1, 110 if data.absorbing else int(data.summary().ages[1]))]
