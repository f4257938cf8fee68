"""When people with exact histories come to meet `keep`.

The test is put at entry, and again whenever a column that it names changes. The start of any other row is no occasion,
because it depends on how time was cut into rows, and is often the moment of a transition.
"""

import ast
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE
from msltreg._core.arrays import BoolArray, FloatArray, IntArray, round_ages
from msltreg._core.grouping import person_starts
from msltreg._core.notes import Note
from msltreg._core.values import name_key
from msltreg.data.builders.reading import NOT_YET_ELIGIBLE, Reading
from msltreg.data.recoding.eligibility import in_states, so_far
from msltreg.data.recoding.evaluation import Expression
from msltreg.data.recoding.operands import Operand, Scope
from msltreg.data.records import CENSORED, Spells


def admit(reading: Reading, spells: Spells, rows: IntArray) -> tuple[Spells, IntArray]:
    """Each person's spells from the moment at which they meet `keep`, and their rows in the table."""
    if reading.recipe.keep is None:
        return spells, rows
    keep = _in_terms_of_clocks(reading, reading.recipe.keep)
    joined = ~person_starts(spells.person) & (spells.start == np.roll(spells.stop, 1))
    after_move = joined & (np.roll(spells.destination, 1) != CENSORED)
    since, reached = _eligible_since(reading, keep, spells, rows, joined)
    kept = so_far(np.isfinite(since), spells.person)
    admitted = np.bincount(spells.person, kept) > 0
    reading.set_aside_ineligible(admitted, int(np.sum(~admitted[spells.person])))
    reading.log.set_aside(NOT_YET_ELIGIBLE, rows=int(np.sum(~kept & admitted[spells.person])))
    first = spells.first_among(kept)
    start = spells.start.copy()
    start[first] = since[first]
    incident = first[after_move[first] & (since[first] == spells.start[first]) & (since[first] < reached[first])]
    # A test of the state itself asks for a cohort of cases, whose mix at entry is the one to report.
    names_state = {"origin", "state"} & {reading.roles.get(name_key(name)) for name in keep.names}
    if 0 < incident.size < first.size and not names_state:
        spells = replace(spells, incident=frozenset(spells.ids[spells.person[incident]].tolist()))
        note = Note(
            "eligible_at_transition",
            "{people} became eligible at the moment of a transition. Such people are left out of the prevalence at "
            "entry and the standard population.",
            paper="People who became eligible at a transition ({people}) were left out of the prevalence at entry and "
            "the standard population.",
            people=fact.count(incident.size, "person", "people"),
        )
        reading.log.notes.append(note)
    spells = replace(spells, start=start).of_rows(kept)
    return (spells if kept.all() else _in_own_states(reading, spells)), rows[kept]


def _in_terms_of_clocks(reading: Reading, test: Expression) -> Expression:
    """The test, with each column that is derived from a clock written out, since it too changes within a row."""
    clocks = set(reading.running_clocks)
    running: dict[str, Expression] = {}

    class WriteOut(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return running[key].tree if (key := name_key(node.id)) in running else node

    def written_out(expression: Expression) -> Expression:
        return Expression(ast.unparse(WriteOut().visit(deepcopy(expression.tree))), expression.place)

    for name, expression in reading.derivations.items():
        inputs = set(map(name_key, expression.names))
        if inputs & {*clocks, *running} and name_key(name) not in clocks | inputs:
            running[name_key(name)] = written_out(expression)
    return written_out(test) if running else test


def _eligible_since(
    reading: Reading, keep: Expression, spells: Spells, rows: IntArray, joined: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """The age at which the test is found to hold in each spell, and that at which time makes it so; or infinity."""
    clocks = reading.running_clocks
    is_tested = ~joined
    for name in (name for name in keep.names if name_key(name) not in clocks):
        is_tested |= _changes(reading.scope.find(name, keep.place).take(rows), spells.person)
    named = {name: pace for name, pace in clocks.items() if name in map(name_key, keep.names)}
    since = np.where(is_tested & reading.eligible[rows], spells.start, np.inf)
    reached = _on_reaching(reading, keep, spells, rows, named)
    by_test, by_time = (np.minimum.reduceat(ages, spells.first_rows) for ages in (since, reached))
    # A limit on the table's own times is where follow-up starts. So is an age that nobody has reached on entry.
    if set(named) - {"age"} or np.isinf(by_test).all():
        if np.any(by_time < by_test):
            note = Note(
                "eligible_in_time",
                "People who became eligible as time passed are followed from that moment.",
                paper="People who became eligible as time passed were followed from that moment.",
            )
            reading.log.notes.append(note)
        return np.where(reading.eligible[rows] & bool(named), spells.start, np.minimum(since, reached)), reached
    if late := int(np.sum(np.isinf(by_test) & np.isfinite(by_time))):
        note = Note(
            "eligible_by_age_at_entry",
            "Eligibility goes by the age at entry, which leaves out {people} who grew old enough during follow-up.",
            paper="We judged eligibility by the age at entry, so those excluded include {people} who grew old enough "
            "during follow-up.",
            people=fact.count(late, "person", "people"),
        )
        reading.log.notes.append(note)
    return since, reached


def _changes(column: Operand, person: IntArray) -> BoolArray:
    """Which rows have another value than the person's last known one."""
    codes = pd.factorize(column.cells)[0]
    latest = np.maximum.accumulate(np.where((codes >= 0) | person_starts(person), np.arange(len(codes)), 0))
    return np.asarray(codes[latest] != np.roll(codes[latest], 1))


def _on_reaching(
    reading: Reading, keep: Expression, spells: Spells, rows: IntArray, clocks: dict[str, float]
) -> FloatArray:
    """The first age in each spell at which a clock passes a limit in the test, and the test then holds; or infinity.

    `clocks` gives the amount by which each rises in a year.
    """
    assert reading.clock.starts is not None
    begins = reading.clock.starts[rows]
    columns = {name_key(name): reading.scope.find(name, keep.place).take(rows) for name in keep.names}

    def after(years: FloatArray | float) -> Scope:
        scope = Scope(pd.DataFrame(index=rows))
        scope.own = columns | {name: Operand(columns[name].as_numbers() + n * years) for name, n in clocks.items()}
        return scope

    reached = np.full(len(rows), np.inf)
    for margin in _margins(keep) if clocks else []:
        now, next_year = (margin.value(after(years)).as_numbers() for years in (0, 1))
        with np.errstate(all="ignore"):
            age = round_ages(begins + now / (now - next_year))  # where the margin, as a straight line, is 0
        age = np.where((spells.start <= age) & (age < spells.stop), age, np.nan)
        reached = np.fmin(reached, np.where(keep.test(after(age + SAME_AGE - begins)) == 1, age, np.nan))
    return reached


def _margins(test: Expression) -> Iterator[Expression]:
    """The difference between the two sides of each inequality."""
    for node in (node for node in ast.walk(test.tree) if isinstance(node, ast.Compare)):
        for sign, (left, right) in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            if isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                yield Expression(ast.unparse(ast.BinOp(left, ast.Sub(), right)), test.place)


def _in_own_states(reading: Reading, spells: Spells) -> Spells:
    """Drop the states that only the rows left out had, from the spells and from the people seen once."""
    states = [spells.states[n] for n in np.union1d(spells.origin, spells.destination) if n >= 0]
    if (once := reading.log.seen_once) is not None:
        once = once.of_people(np.array([state in states for state in once.states])[once.state])
        reading.log.seen_once = in_states(once, states) if once.n_people else None
    return in_states(spells, states)
