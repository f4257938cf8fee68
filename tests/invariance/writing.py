"""The ways in which the same facts can be written down, saved and asked about."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pyreadstat

DAYS = {"years": 365.25, "months": 365.25 / 12, "days": 1}
_WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@dataclass(frozen=True)
class Writing:
    """How a study is written. The defaults are the plain way, with which all others are compared."""

    states: tuple = ()  # new names, from the first state in life on
    categories: str | None = None  # "sorted" or "reversed": the states and the sexes are stored as categories
    sexes: tuple = ("F", "M")
    bmi: tuple = (0, 1)  # the origin and the unit
    column: str = "{}"
    ids: Callable | None = None
    unit: str = "years"
    dates: bool = False
    rearranged: Callable | None = None  # what is done to every table
    file: str | None = None
    cut: bool = False  # time is cut into more rows
    layout: int = 0  # which of the study's layouts
    backwards: bool = False  # whatever has labels is listed in reverse: transitions, terms, onsets, a covariance
    weights: float = 1
    more_asked: bool = False  # further profiles and ages are asked for in the same call, and in another order
    saved: bool = False

    @property
    def changes(self):
        return {field.name for field in fields(self) if getattr(self, field.name) != field.default}

    def labels(self, states):
        return dict(zip(states, self.states or states, strict=False))

    def listed(self, items):
        if isinstance(items, dict):
            return dict(self.listed(list(items.items())))
        return list(items)[:: -1 if self.backwards else 1]

    def name(self, column):
        return self.column.format(column)

    def names(self, **arguments):
        return {argument: self.name(column) for argument, column in arguments.items()}

    def term(self, column):
        return self.name(column) if self.name(column).isidentifier() else f"Q({self.name(column)!r})"

    def covariates(self, frame):
        """`sex`, `bmi`, `weight` and `id`, as far as the frame has them, in this writing."""
        recoded = {
            "sex": lambda sex: sex.map(dict(zip("FM", self.sexes, strict=True)) | {"X": "X"}),
            "bmi": lambda bmi: (bmi - self.bmi[0]) * self.bmi[1],
            "weight": lambda weight: weight * self.weights,
            "id": lambda ids: ids if self.ids is None else ids.map(self.ids),
        }
        return frame.assign(**{name: recode(frame[name]) for name, recode in recoded.items() if name in frame})

    def clock(self):
        """The arguments that say how to read the times."""
        if self.dates:
            return {"birth": self.name("born")}
        return {"unit": self.unit}

    def table(self, frame, path, *, times=(), states=(), labels=None):
        """A frame or a file. `times` are columns of whole days since birth, and `states` are columns of states."""
        frame = self.covariates(frame)
        frame = frame.assign(**{name: frame[name].map(labels) for name in states})
        if self.dates and times:
            born = pd.Timestamp("1930-01-01") + pd.to_timedelta(frame.pop("born"), "D")
            frame = frame.assign(born=born, **{name: born + pd.to_timedelta(frame[name], "D") for name in times})
        else:
            frame = frame.drop(columns="born", errors="ignore")
            frame = frame.assign(**{name: frame[name] / DAYS[self.unit] for name in times})
        for name in [name for name in frame if self.categories and name in (*states, "sex")]:
            order = sorted(frame[name].dropna().unique(), reverse=self.categories == "reversed")
            frame[name] = pd.Categorical(frame[name], order)
        frame = frame.rename(columns=self.name)
        frame = frame if self.rearranged is None else self.rearranged(frame)
        if self.file is None:
            return frame
        _WRITERS[self.file](frame, path := str(path.with_suffix(f".{self.file}")))
        return path


def _shuffled(frame):
    return frame.sample(frac=1, random_state=1)


def _among_other_columns(frame):
    unused = np.where(np.arange(len(frame)) % 3, 1.5, np.nan)
    return frame.iloc[:, ::-1].assign(unused=unused, remark="none").set_axis(np.zeros(len(frame), int))


WAYS = {
    "rows shuffled": Writing(rearranged=_shuffled),
    "among other columns, with a repeated index": Writing(rearranged=_among_other_columns),
    "nullable types": Writing(rearranged=pd.DataFrame.convert_dtypes),
    "states renamed against the alphabet": Writing(states=("zest", "worn", "spent", "gone", "ended")),
    "states numbered backwards": Writing(states=(15, 14, 13, 12, 11)),
    "states as sorted categories": Writing(states=("well", "mci", "dementia", "dead", "lethal"), categories="sorted"),
    "states as reversed categories": Writing(categories="reversed"),
    "another reference level": Writing(sexes=("woman", "man")),
    "levels as 1 and 0": Writing(sexes=(1, 0)),
    "a covariate in other units": Writing(bmi=(25, 1000)),
    "columns renamed": Writing(column="The {} (2020)"),
    "awkward states and levels": Writing(
        states=("2+", "2+ -> 3", "duration", 'it\'s "{0}"', "1+2"), sexes=("2+] -> {a}", "duration: 'b'")
    ),
    "awkward columns": Writing(column='{{{}}} 2+ -> "sleep duration" it\'s'),
    "ids as text in another order": Writing(ids=lambda number: f"{number * 7919 % 10007:07d}"),
    "days": Writing(unit="days"),
    "months": Writing(unit="months"),
    "dates": Writing(dates=True),
    "CSV": Writing(file="csv"),
    "semicolons and decimal commas": Writing(file="txt"),
    "Excel": Writing(file="xlsx"),
    "Stata": Writing(file="dta"),
    "SPSS": Writing(file="sav"),
    "Parquet": Writing(file="parquet"),
    "cut into more rows": Writing(cut=True),
    "the second layout": Writing(layout=1),
    "listed backwards": Writing(backwards=True),
    "weights on another scale": Writing(weights=1000),
    "more profiles and ages asked for": Writing(more_asked=True),
    "saved and loaded": Writing(saved=True),
}
