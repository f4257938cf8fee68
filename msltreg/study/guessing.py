"""Guesses at a table's shape and at the roles of its columns, from their names and values."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from msltreg._core import values
from msltreg._core.errors import listing
from msltreg.data.columns.clock import OLDEST_KNOWN, PER_YEAR

# Patterns for a whole name, in lower case with _ between its words. The earlier of two matches is preferred.
_ID = ["id", "(person|subject|patient|pt|case|p|hhidp)_?(id|num|number|no|nr|n)?|seqn|eid", ".*_id|id_.*"]
_BIRTH = ["born|birth|dob", ".*(birth(?!_?(place|weight|control|order))|born|dob).*"]
_BASELINE_AGE = ["(base(line)?|entry|start|bl)_?age|age_?(at_)?(base(line)?|entry|start|bl|0)", "age"]
_ENTRY = ["(.*_)?(t?start|entry|enter|begin|enrol+(ment)?|baseline|inclusion)(_.*)?"]
_EXIT = [
    "(.*_)?(t?stop|exit|end|last|futime|fu|follow_?up|censor(ing)?)(_.*)?",
    "time|(.*_)?(death|surv(ival)?)_.*|.*_death",
]
_DIED = ["died|dead|death|deceased", "(.*_)?(died|dead|death|status|event)(_.*)?"]
_LAST_ALIVE = ["(.*_)?last_?(known_?)?alive(_.*)?"]
_STATE = ["state|status", "(.*_)?(state|status|stage)(_.*)?"]
_TIME = ["age", "time|date|years?|months?|days?", "(.*_)?(age|time|date)(_.*)?"]
_ORIGIN, _DESTINATION = ["origin|from(_state)?|state_from"], ["destination|dest|to(_state)?|state_to"]
_EVENTS, _EXPOSURE = ["(n_)?(events|moves|count|deaths)|n"], ["exposure|person_?years|pyrs?|py"]
_WHEN = r"(^|_)(onset|age|at|date|time|days?|weeks?|months?|years?)(?=_|$)"


@dataclass
class Guess:
    """The `[data]` keys guessed so far from a frame's columns, with a remark on each doubtful one."""

    frame: pd.DataFrame
    keys: dict[str, Any] = field(default_factory=dict)  # None for one that is needed and could not be guessed
    remarks: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    @property
    def unused(self) -> list[str]:
        return [name for name in self.frame if name not in self.used]

    def find(self, patterns: list[str], among: list[str] | None = None) -> str | None:
        names = [name for name in self.unused if among is None or name in among]
        return next((name for pattern in patterns for name in names if re.fullmatch(pattern, words(name))), None)

    def take(self, key: str, patterns: list[str], among: list[str] | None = None, needed: bool = True) -> str | None:
        name = self.find(patterns, among)
        if name is not None or needed:
            self.keys[key] = name
        self.used.update([name] if name else [])
        return name

    @property
    def flags(self) -> list[str]:
        few = [name for name in self.frame if self.frame[name].nunique() <= 2]
        return [
            name for name in few if values.to_text(self.frame[name]).categories.str.lower().isin(values.FLAGS).all()
        ]

    @property
    def times(self) -> list[str]:
        """Numbers other than flags, dates, and text that has digits, as dates have when their order is unclear."""
        flags = self.flags
        return [
            name
            for name, column in self.frame.items()
            if name not in flags
            and not values.is_categorical(column)
            and column.dropna().head(20).astype(str).str.contains(r"\d").all()
        ]


def words(name: str) -> str:
    name = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).strip("_").lower()


def guess_data(frame: pd.DataFrame) -> Guess:
    guess = Guess(frame)
    has_moves = guess.find(_ORIGIN) and guess.find(_DESTINATION)
    if {"from", "to", "Tstart", "Tstop", "status"} <= set(frame):
        _fixed_layout(guess, "mstate", ["from", "to", "trans", "time", "status", "Tstart", "Tstop"])
        guess.take("id", _ID)
        _clock(guess, ["Tstart", "Tstop"])
    elif {"ID", "born", "start", "end", "path", "Tr1"} <= set(frame):
        _fixed_layout(guess, "biograph", ["ID", "born", "start", "end", "path"])
        _unit(guess, ["start", "end"], "born")
    elif has_moves and guess.find(_EXPOSURE):
        guess.keys["shape"] = "counts"
        roles = {"age": _TIME, "origin": _ORIGIN, "destination": _DESTINATION, "events": _EVENTS, "exposure": _EXPOSURE}
        for key, patterns in roles.items():
            guess.take(key, patterns)
    elif has_moves:
        _spells(guess)
    elif (person := guess.find(_ID)) and frame[person].duplicated().any():
        _panel(guess)
    elif len(_waves(guess, _STATE[0])) > 1:
        _wide_panel(guess)
    else:
        _onsets(guess)
    return guess


def _fixed_layout(guess: Guess, shape: str, columns: list[str]) -> None:
    guess.keys["shape"] = shape
    guess.used.update(columns, guess.frame.filter(regex=r"^Tr\d+$"))


def _spells(guess: Guess) -> None:
    guess.keys["shape"] = "spells"
    guess.take("id", _ID)
    times = [guess.take("start", _ENTRY, guess.times), guess.take("stop", _EXIT, guess.times)]
    guess.take("origin", _ORIGIN)
    if destination := guess.take("destination", _DESTINATION):
        labels = map(values.plain, guess.frame[destination].dropna().unique())
        if markers := [label for label in labels if str(label).lower().startswith("cens")]:
            guess.keys["censored"] = markers
    _clock(guess, times)


def _panel(guess: Guess) -> None:
    guess.keys["shape"] = "panel"
    guess.remarks["shape"] = 'states seen at visits; if times are the exact times of moves, write "changes"'
    guess.take("last_alive", _LAST_ALIVE, guess.times, needed=False)
    person, time, state = guess.take("id", _ID), guess.take("time", _TIME, guess.times), guess.take("state", _STATE)
    guess.keys["absorbing"] = None
    if person and time and state:
        rows = guess.frame.dropna(subset=[state])
        rows = rows if rows[time].dtype.kind == "O" else rows.sort_values(time)
        _final_states(guess, rows[state], rows[state][rows.duplicated(person, keep="last")])
    _clock(guess, [time])


def _final_states(guess: Guess, seen: pd.Series, followed: pd.Series) -> None:
    """A state that is never followed by another absorbs, unless its name says that it only ends observation."""
    states, living = (
        sorted(map(values.plain, own.dropna().unique()), key=values.natural_key) for own in (seen, followed)
    )
    vague = [state for state in states if re.match("alive|unknown|cens|lost|99+$", str(state).lower())]
    living = [state for state in living if state not in vague]
    guess.keys["absorbing"] = [state for state in states if state not in living + vague] if living else ["dead"]
    guess.remarks["absorbing"] = f"the states are {listing(states)}"
    if vague and living:
        guess.keys["unknown"] = dict.fromkeys(vague, living)
        guess.remarks["unknown"] = "codes for someone alive in an unknown state"


def _waves(guess: Guess, stem: str) -> list[str]:
    names = [name for name in guess.unused if re.fullmatch(rf"({stem})_?w?\d+|[rw]\d+_?({stem})", words(name))]
    return sorted(names, key=lambda name: int(re.findall(r"\d+", name)[0]))


def _wide_panel(guess: Guess) -> None:
    guess.keys["shape"] = "wide_panel"
    guess.take("id", _ID, needed=False)
    states = _waves(guess, _STATE[0])
    times = next(
        (own for stem in ("age", "date", "time", "year") if len(own := _waves(guess, stem)) == len(states)), []
    )
    guess.keys |= {"times": times or None, "states": states}
    guess.used.update(states, times)
    guess.take("last_alive", _LAST_ALIVE, guess.times, needed=False)
    if not guess.take("death", ["(.*_)?(death|died|dod)(_.*)?"], guess.times, needed=False):
        guess.keys["absorbing"] = None
        seen = guess.frame[states].astype(object)
        moved_on = seen.ne(seen.shift(-1, axis=1)) & seen.shift(-1, axis=1).notna()
        _final_states(guess, seen.stack(), seen.where(moved_on).stack())
    _clock(guess, [*times])


def _onsets(guess: Guess) -> None:
    guess.keys["shape"] = "onsets"
    guess.take("id", _ID, needed=False)
    end = guess.take("exit", _EXIT, [name for name in guess.times if guess.frame[name].notna().all()])
    guess.take("died", _DIED, guess.flags)
    in_ages = end is not None and "age" in words(end).split("_")
    ages = [name for name in guess.times if "age" in words(name).split("_")]
    starts = ages if in_ages else [name for name in guess.times if name not in ages]
    entry = guess.take("entry", _ENTRY + _BASELINE_AGE * in_ages, starts, needed=False)
    _clock(guess, [end, entry])
    onsets: dict[str, Any] = {}
    for name in guess.times:
        state = re.sub(_WHEN, "", words(name)).strip("_")
        if name in guess.used or state in ("", words(name), "death", "birth"):
            continue
        flag = guess.find([re.escape(state) + "(_(flag|event|status))?"], guess.flags)
        if guess.frame[name].isna().any() or flag:
            onsets[state] = name if guess.frame[name].isna().any() else [name, flag]
            guess.used.update([name, flag or name])
    guess.keys["onsets"] = onsets
    guess.remarks["onsets"] = 'each state and its time of onset, as in { ill = "column" }; with none, only death counts'


def _clock(guess: Guess, found: list[str | None]) -> None:
    times = [name for name in found if name]
    if any("age" in words(name).split("_") or re.fullmatch(r"age\d+", words(name)) for name in times):
        return
    birth = guess.take("birth", _BIRTH, guess.times, needed=False)
    if birth is None:
        guess.take("baseline_age", _BASELINE_AGE, guess.times, needed=False)
    _unit(guess, times, birth)


def _unit(guess: Guess, times: list[str], birth: str | None) -> None:
    columns = guess.frame[[*times, *filter(None, [birth])]]
    guess.remarks["unit"] = "years, months, weeks or days"
    if not times:
        guess.keys["unit"] = None
    if not times or not all(values.is_numeric(column) for _, column in columns.items()):
        return
    span = (columns[times].max(axis=1) - (columns[birth] if birth else 0)).max()
    longest = 60 if "baseline_age" in guess.keys else OLDEST_KNOWN
    named = [unit for unit in PER_YEAR if any({unit, unit[:-1]} & set(words(name).split("_")) for name in times)]
    fitting = [unit for unit in ("years", "months", "days") if span / PER_YEAR[unit] <= longest]
    guess.keys["unit"] = [*named, *fitting, None][0]
