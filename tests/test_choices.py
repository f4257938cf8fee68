"""An argument that takes one of a few strings says so in its type, so that editors complete it."""

import inspect
from types import UnionType
from typing import Literal, Union, get_args, get_origin

import pytest

import msltreg as ms
from msltreg._core import choices
from msltreg._core.states import State
from msltreg.data.columns.clock import PER_YEAR
from msltreg.inference.survey import _METHOD_NAMES
from msltreg.lifetable.options import _TIMINGS

ALIASES = [alias for alias in vars(choices).values() if get_origin(alias) is Literal]
WORDS = {word for alias in ALIASES for word in get_args(alias)}
COLUMNS_AND_FORMULAS = {"age", "by", "overall"}  # their default, "age", is also the name of a time scale


def functions(owner):
    for name in getattr(owner, "__all__", None) or [name for name in dir(owner) if not name.startswith("_")]:
        value = getattr(owner, name)
        if inspect.ismodule(value):
            yield from functions(value)
        elif getattr(value, "__module__", "").startswith("msltreg"):
            if inspect.isclass(value):
                yield from [value.__init__, *functions(value)]
            elif inspect.isroutine(value):
                yield value


def options(hint):
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def test_no_public_choice_is_typed_as_plain_text():
    public = [(f.__qualname__, p) for f in functions(ms) for p in inspect.signature(f).parameters.values()]
    named = {p.name for _, p in public if any(option in ALIASES for option in options(p.annotation))}
    assert {"engine", "closure", "unit", "link"} <= named
    plain = [
        f"{owner}({p.name})"
        for owner, p in public
        if str in options(p.annotation) and p.name not in COLUMNS_AND_FORMULAS
        if options(p.annotation)[:3] != options(State)  # a state's name is the user's own
        if p.name in named or (isinstance(p.default, str) and p.default in WORDS)
    ]
    assert plain == ["DataSummary.__init__(clock)"]  # a sentence of the summary


@pytest.mark.parametrize(
    ("alias", "meanings"),
    [(choices.TimeUnit, PER_YEAR), (choices.StepTiming, _TIMINGS), (choices.ReplicateMethod, _METHOD_NAMES)],
)
def test_choices_that_are_looked_up_are_those_of_their_type(alias, meanings):
    assert get_args(alias) == tuple(meanings)
