"""Guesses at a table's shape and at the roles of its columns, from their names and values."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from msltreg._core import values
from msltreg._core.errors import listing
from msltreg.data.checks.repeated_people import person_by_values, repeated_person
from msltreg.data.columns.clock import OLDEST_KNOWN, PER_YEAR
from msltreg.data.columns.covariates import RESERVED

# Patterns for a whole name, in lower case with _ between its words. The earlier of two matches is preferred.
_ID = [
    "id",
    "(person|subject|patient|pt|case|p|hhidp)_?(id|num|number|no|nr|n)?|seqn|eid|mergeid|idauniq",
    ".*_id|id_.*",
]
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
_DEATH = ["(.*_)?(death|died|dod)(_.*)?"]
_YEAR = "iwy|iwendy|(iw|int|interview)_?year|year"
_WAVE_TIME = ["age", "date|iwend|(iw|int|interview|visit|exam)_?date|time", _YEAR, "agey(_[bem])?|age_.*"]
_WAVE_STATE = [_STATE[0], "(health_?)?stage|health_?(state|status)"]
_ITEM = "adl.{0,5}|disab.*"
WAVE_WEIGHT = "wt.*|.*weight|cciw"
_MOST_PATTERNS = 8
_WHEN = r"(^|_)(onset|age|at|date|time|days?|weeks?|months?|years?)(?=_|$)"
_WAVE_MARK = r"^[rw](?:ave)?_?\{w\}_?|_?(?:(?<![a-z])(?:w|wave|r|round|t|v|visit))?_?\{w\}"


class WavePattern(NamedTuple):
    """A name with `{w}` for the wave's number, and its columns in order of wave."""

    text: str
    columns: list[str]

    @property
    def stem(self) -> str:
        """What the columns hold: `adla` for `r{w}adla`, and `bmi` for `bmi_w{w}`."""
        return re.sub(r"[\W_]+", "_", re.sub(_WAVE_MARK, "_", self.text.lower())).strip("_")


def wave_patterns(names: Iterable[str]) -> list[WavePattern]:
    """Where a name has several numbers, as r3cesd10 has, the wave is the one that comes first among those that vary."""
    found: dict[tuple[int, str], dict[int, str]] = defaultdict(dict)
    for name in names:
        for place, digits in enumerate(re.finditer("[0-9]{1,4}", name)):
            found[place, f"{name[: digits.start()]}{{w}}{name[digits.end() :]}"][int(digits[0])] = name
    patterns: list[WavePattern] = []
    taken: set[str] = set()
    for (_, text), columns in sorted(found.items(), key=lambda item: item[0][0]):
        if len(columns) > 1 and taken.isdisjoint(columns.values()):
            patterns.append(WavePattern(text, [columns[wave] for wave in sorted(columns)]))
            taken.update(columns.values())
    return patterns


def with_stem(patterns: list[WavePattern], *stems: str) -> WavePattern | None:
    """The pattern with the earliest of these stems, which are regular expressions."""
    return next((pattern for stem in stems for pattern in patterns if re.fullmatch(stem, pattern.stem)), None)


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
        allowed = set(self.frame if among is None else among)
        names = [name for name in self.unused if name in allowed]
        return next((name for pattern in patterns for name in names if re.fullmatch(pattern, words(name))), None)

    def take(self, key: str, patterns: list[str], among: list[str] | None = None, needed: bool = True) -> str | None:
        return self.assign(key, self.find(patterns, among), needed)

    def assign(self, key: str, name: str | None, needed: bool = True) -> str | None:
        if name is not None or needed:
            self.keys[key] = name
        self.used.update([name] if name else [])
        return name

    @cached_property
    def flags(self) -> list[str]:
        few = [name for name in self.frame if self.frame[name].nunique() <= 2]
        return [
            name for name in few if values.to_text(self.frame[name]).categories.str.lower().isin(values.FLAGS).all()
        ]

    @cached_property
    def times(self) -> list[str]:
        """Numbers other than flags, dates, and text that has digits, as dates have when their order is unclear."""
        flags = set(self.flags)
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
    else:
        _people(guess)
    return guess


def _people(guess: Guess) -> None:
    """The shapes whose rows are people or their visits."""
    frame, patterns = guess.frame, wave_patterns(guess.frame.columns)
    person = guess.find(_ID)
    is_repeated = person is not None and frame[person].duplicated().any()
    if not is_repeated and with_stem(patterns, *_WAVE_STATE):
        return _wide_panel(guess, patterns)
    end, died = guess.find(_EXIT, _complete_times(guess)), guess.find(_DIED, guess.flags)
    if not (is_repeated or (end and died)) and with_stem(patterns, *_WAVE_TIME):
        return _wide_panel(guess, patterns)
    state = guess.find(_STATE)
    if not is_repeated:
        found = repeated_person(frame, end, died, list(frame)) if end and died else None
        found = found or (_unnamed_id(guess) if state and not (person and end and died) else None)
        if found is None:
            return _onsets(guess, person)
        person = found
    if end and died and (state is None or frame.groupby(person, observed=True)[state].nunique().max() <= 1):
        guess.remarks["id"] = "people have several rows; choose each one's first, as with rows = { visit = 1 }"
        return _onsets(guess, person)
    return _panel(guess, person)


def _complete_times(guess: Guess) -> list[str]:
    return [name for name in guess.times if guess.frame[name].notna().all()]


def _unnamed_id(guess: Guess) -> str | None:
    """The column of people in a file of visits, among those whose names do not say that they are something else."""
    roles = [*_TIME, *_BIRTH, *_EXIT, *_ENTRY, *_STATE]
    return person_by_values(
        guess.frame, [name for name in guess.frame if not re.fullmatch("|".join(roles), words(name))]
    )


def _fixed_layout(guess: Guess, shape: str, columns: list[str]) -> None:
    guess.keys["shape"] = shape
    guess.used.update(columns, guess.frame.filter(regex=r"^Tr\d+$"))


def _spells(guess: Guess) -> None:
    guess.keys["shape"] = "spells"
    guess.assign("id", guess.find(_ID) or _unnamed_id(guess))
    times = [guess.take("start", _ENTRY, guess.times), guess.take("stop", _EXIT, guess.times)]
    guess.take("origin", _ORIGIN)
    if destination := guess.take("destination", _DESTINATION):
        labels = map(values.plain, guess.frame[destination].dropna().unique())
        if markers := [label for label in labels if str(label).lower().startswith("cens")]:
            guess.keys["censored"] = markers
    _clock(guess, times)


def _panel(guess: Guess, person: str | None) -> None:
    guess.keys["shape"] = "panel"
    guess.assign("id", person)
    guess.remarks["shape"] = 'states seen at visits; if times are the exact times of moves, write "changes"'
    guess.take("last_alive", _LAST_ALIVE, guess.times, needed=False)
    time, state = guess.take("time", _TIME, guess.times), guess.take("state", _STATE)
    guess.keys["absorbing"] = None
    if person and time and state:
        rows = guess.frame.dropna(subset=[state])
        rows = rows if rows[time].dtype.kind == "O" else rows.sort_values(time)
        following = rows.groupby(person, observed=True)[state].shift(-1)
        _final_states(guess, rows[state], rows[state][following.notna() & following.ne(rows[state])])
        repeats = rows[state].isin(guess.keys["absorbing"]) & following.notna()
        if (repeats & rows[time].ne(rows.groupby(person, observed=True)[time].shift(-1))).any():
            guess.keys["exact_death"] = False
            guess.remarks["exact_death"] = "a death is repeated at later waves, so its time seems to be a wave's"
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


def _wide_panel(guess: Guess, patterns: list[WavePattern]) -> None:
    guess.keys["shape"] = "wide_panel"
    guess.take("id", _ID, needed=False)
    guess.used.update(name for pattern in patterns for name in pattern.columns)
    time, state = with_stem(patterns, *_WAVE_TIME), with_stem(patterns, *_WAVE_STATE)
    status = state if state and state.stem == "status" and with_stem(patterns, _ITEM) else None
    state = None if status else state  # beside an item of disability, a status is that of the interview
    month = (
        with_stem(patterns, "iwm|(iw|int|interview)_?month|month") if time and re.fullmatch(_YEAR, time.stem) else None
    )
    guess.keys["times"] = time and ({"year": time.text, "month": month.text} if month else time.text)
    others = [own for own in patterns if own not in (time, month, state) and own.stem.isidentifier()]
    others.sort(key=lambda own: not re.fullmatch(f"iwstat|status|{_ITEM}|{WAVE_WEIGHT}", own.stem))
    changing = {own.stem: own.text for own in others[:_MOST_PATTERNS] if own.stem not in RESERVED}
    if changing:
        guess.keys["covariates"] = changing
        guess.remarks["covariates"] = "what changes by wave; remove those that you do not need"
    guess.keys["states"] = state.text if state else None
    if state is None:
        _rules(guess, changing)
    guess.take("last_alive", _LAST_ALIVE, guess.times, needed=False)
    has_deaths = _parts(guess, "death", "rad|death|died|deceased") or guess.take(
        "death", _DEATH, guess.times, needed=False
    )
    if state and not has_deaths:
        guess.keys["absorbing"] = None
        seen = guess.frame[state.columns].astype(object)
        following = seen.shift(-1, axis=1)
        _final_states(guess, seen.stack(), seen.where(seen.ne(following) & following.notna()).stack())
    if time is not None and time.stem.startswith("age"):
        if isinstance(guess.keys.get("death"), dict):
            guess.keys["death"] = None
            guess.remarks["death"] = "the age at death, because the times of the waves are ages"
    elif not _parts(guess, "birth", "rab|birth|born"):
        _clock(guess, [*time.columns] if time else [])
    _negative_codes(guess, [month, with_stem(patterns, _YEAR), with_stem(patterns, _ITEM)])


def _negative_codes(guess: Guess, patterns: list[WavePattern | None]) -> None:
    """No part of a date and no count of difficulties is negative, so such a value says that it is missing."""
    names = [name for pattern in patterns if pattern for name in pattern.columns]
    names += [
        name for key in ("birth", "death") if isinstance(parts := guess.keys.get(key), dict) for name in parts.values()
    ]
    numbers = guess.frame[names].select_dtypes("number")
    if codes := sorted({values.plain(code) for _, column in numbers.items() for code in column[column < 0].unique()}):
        guess.keys["missing"] = codes
        guess.remarks["missing"] = "codes for 'not known', in every column"


def _rules(guess: Guess, changing: dict[str, str]) -> None:
    """States from an item such as a count of difficulties. `iwstat` is the harmonised surveys' interview status."""
    item = next((stem for stem in changing if re.fullmatch(_ITEM, stem)), None)
    guess.remarks["states"] = 'a rule for each state, in terms of the covariates, as in { able = "adl == 0" }'
    if item is None:
        return
    if "status" in changing:  # its codes cannot be guessed, and without them the undated deaths would be lost
        guess.remarks["states"] = (
            f'with your own codes, {{ dead = "status == 3", able = "{item} == 0", disabled = "{item} >= 1", '
            'alive = "status in [1, 2]" }'
        )
        guess.keys["unknown"] = {"alive": ["able", "disabled"]}
        return
    guess.keys["states"] = {"able": f"{item} == 0", "disabled": f"{item} >= 1"}
    if "iwstat" in changing:
        guess.keys["states"] = {"dead": "iwstat in [5, 6]", **guess.keys["states"], "alive": "iwstat in [1, 4]"}
        guess.keys["unknown"] = {"alive": ["able", "disabled"]}


def _parts(guess: Guess, key: str, prefix: str) -> bool:
    """Take a date that is given as a year and a month."""
    spellings = {"year": "year|yr?", "month": "month|mo?"}
    found = {
        part: guess.find([f"({prefix})_?({word})", f"({word})_?(of_)?({prefix})"]) for part, word in spellings.items()
    }
    if not found["year"]:
        return False
    guess.keys[key] = {part: name for part, name in found.items() if name}
    guess.used.update(guess.keys[key].values())
    return True


def _onsets(guess: Guess, person: str | None) -> None:
    guess.keys["shape"] = "onsets"
    guess.assign("id", person, needed=False)
    end = guess.take("exit", _EXIT, _complete_times(guess))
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
