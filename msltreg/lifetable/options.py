"""The choices that turn a schedule of rates into a process: radix, closure and the step within a band."""

from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from msltreg._core import fact
from msltreg._core.ages import same_age
from msltreg._core.arrays import FloatArray
from msltreg._core.by_age import ByAge
from msltreg._core.choices import Closure, StepName
from msltreg._core.errors import ModelError, check_choice, check_number, listing
from msltreg._core.notes import Note, phrase
from msltreg.lifetable.markov.process import MarkovProcess, StepMaker
from msltreg.lifetable.markov.steps import ClosingStep, DiscreteStep, ExponentialStep, LinearStep, StepMethod
from msltreg.lifetable.process import Process
from msltreg.lifetable.radix import named_radix, resolve_radix
from msltreg.lifetable.schedule import DrawReader, PrevalentDurations, Radix, RateSchedule
from msltreg.lifetable.semi_markov.refinement import Renewal

_TIMINGS = {"start": 0.0, "mid": 0.5, "end": 1.0}


@dataclass(frozen=True, eq=False)
class TableOptions:
    """A table's radix, closure and step, checked and with their defaults filled in."""

    radix: DrawReader
    radix_name: str | None  # for a mix that the rates or their model give
    closure: str | float
    method: str | StepMethod
    step: StepMaker
    last_step: StepMaker | None
    notes: tuple[str, ...]  # the same, for the table's assumptions
    renewal: Renewal  # for rates that depend on duration
    timing: float | ByAge = 0.5  # for probabilities, the share of a step before its moves

    @property
    def divisible(self) -> bool:
        """Whether cutting a band in two leaves the table as it was."""
        return self.step is ExponentialStep

    def process(self, schedule: RateSchedule, draws: slice) -> Process:
        """The process of some draws. Its units run over draws, then profiles, then members."""
        values = schedule.read(draws)
        radix = np.broadcast_to(self.radix(draws), (len(schedule.space.living), *values.shape[-2:]))
        if not schedule.dynamics.is_semi_markov(values):
            values = schedule.dynamics.in_long_stays(values)
        return self.process_of(schedule, values, radix)

    def process_of(self, schedule: RateSchedule, values: FloatArray, radix: FloatArray) -> Process:
        """Both arrays end in [draw, unit]. Values that have an axis of durations make a semi-Markov process."""
        values, radix = values.reshape(*values.shape[:-2], -1), radix.reshape(len(radix), -1)
        if values.ndim == 4:
            return self.renewal.process(schedule, values, radix)
        return MarkovProcess(schedule.space, schedule.starts, values, radix, schedule.widths, self.step, self.last_step)


def assume(
    schedule: RateSchedule,
    radix: Radix | None = None,
    closure: str | float | None = None,
    method: str | StepMethod = "exponential",
    timing: str | float | ByAge | None = None,
) -> TableOptions:
    """Check a table's options, and fill in their defaults."""
    if closure is None:
        closure = "open" if schedule.space.absorbing and schedule.dynamics.supports("open closure") else "truncate"
    step, step_words = _step(schedule, method, timing)
    last_step, closure_words = _closure(schedule, closure, step)
    reader, radix_words = resolve_radix(schedule, radix)
    renewal = Renewal(reader, closure, starting_durations(schedule, radix))
    if schedule.dynamics.durations is not None and schedule.dynamics.is_semi_markov(schedule.estimate()):
        step_words = _duration_words(schedule, renewal)
        renewal.warn_of_unknown_durations(schedule)
    notes = (_start_note(schedule, radix_words), step_note(step_words), Note("closure", "{how}", how=closure_words))
    name, share = named_radix(schedule, radix), resolve_timing(schedule, timing)
    return TableOptions(reader, name, closure, method, step, last_step, notes, renewal, share)


def step_note(how: str) -> Note:
    return Note("step", "{how}", how=how)


def _start_note(schedule: RateSchedule, mix: Note) -> Note:
    when = _moment(schedule, 0)
    paper = phrase("The life-table cohort started at {when} with {mix}.", when=when, mix=mix)
    if state := mix.values.get("state"):  # a mix has one only if everyone is in it
        paper = phrase(
            "Everyone in the life-table cohort started in the state {state} at {when}.", state=state, when=when
        )
    return Note("radix", "The cohort starts at {when} with {mix}.", paper="{start}", when=when, mix=mix, start=paper)


def starting_durations(schedule: RateSchedule, radix: Radix | None) -> PrevalentDurations | None:
    """Only the modelled prevalence has stays under way. A radix given as a state or as shares starts at duration 0."""
    return schedule.people.prevalent if named_radix(schedule, radix) == "prevalence" else None


def _moment(schedule: RateSchedule, band: int) -> str:
    """A table from 0 may count from birth or from entry into a study, so its times are not called ages."""
    time = schedule.starts[band]
    if schedule.starts[0]:
        return phrase("age {age:g}", age=fact.setting(time))
    return phrase("{time:g} {unit}", time=fact.setting(time), unit="year" if time == 1 else "years")


def _duration_words(schedule: RateSchedule, renewal: Renewal) -> str:
    start = phrase("starts at duration 0", paper="as do those for the cohort")
    if renewal.prevalent is not None:
        unknown = "; where the time of entry into a state is unknown, duration counts from when it was first seen"
        start = phrase(
            "starts with the durations that {whose} around {when} had in each state, which are the same in "
            "every profile and draw{unknown}",
            paper="and the cohort started with the durations that {whose} around {when} had in each state, which "
            "are the same in every profile and draw{unknown}",
            whose=renewal.prevalent.whose,
            when=_moment(schedule, 0),
            unknown=unknown if renewal.prevalent.unknown.any() else "",
        )
    return Note(
        "semi_markov",
        "Rates are constant within each band of the table and of time in the state. The row of a state is "
        "for those who have just entered it. The row 'all' is for the cohort, which {start}. {grid}",
        paper="We took rates to be constant within bands of age and of time in the current state (a semi-Markov "
        "model). Results by starting state refer to people who have just entered it, {start}. {grid}",
        start=start,
        grid=renewal.refined(schedule).words,
    )


def _step(
    schedule: RateSchedule, method: str | StepMethod, timing: str | float | ByAge | None
) -> tuple[StepMaker, str]:
    if not isinstance(method, StepMethod):
        check_choice("method", method, get_args(StepName))
    if method != "exponential":
        schedule.dynamics.require("method")
    share = resolve_timing(schedule, timing)
    if schedule.dynamics.kind == "jumps":
        return partial(DiscreteStep, timing=share), phrase(
            "Moves fall at the event times.", paper="We let transitions occur only at the observed event times."
        )
    if schedule.dynamics.kind == "steps":
        return partial(DiscreteStep, timing=share), _timing_words(share)
    band = "age band" if schedule.starts[0] else "band"
    if method == "exponential":
        return ExponentialStep, phrase(
            "Rates are constant within each {band} (piecewise exponential), and solved exactly.",
            paper="We took rates to be constant within each {band}, and converted them to probabilities by the "
            "matrix exponential.",
            band=band,
        )
    step: StepMaker = LinearStep
    how: str = phrase("the linear step", paper="the linear approximation")
    if isinstance(method, StepMethod):
        method._check(schedule)
        step, how = method._step, method._describe()
    return step, phrase(
        "Each closed {band} is crossed by {how}.",
        paper="We converted the rates of each {band} to probabilities by {how}.",
        band=band,
        how=how,
    )


def resolve_timing(schedule: RateSchedule, timing: str | float | ByAge | None) -> float | ByAge:
    """The share of a step before its moves. Rates have no steps, and refuse one."""
    if timing is None:
        return schedule.dynamics.timing
    schedule.dynamics.require("timing")
    if not isinstance(timing, ByAge):
        return _share_of_step(timing)
    timing.at(schedule.starts[:1])  # refuses to leave the first steps without one
    for age in timing.ages[1:]:
        if age > schedule.starts[0] and not same_age(schedule.starts, age).any():
            raise ModelError(
                f"`timing` changes at age {age:g}, but no step starts there. Use one of "
                f"{listing(schedule.starts, most=6)}."
            )
    return ByAge(timing.ages, tuple(map(_share_of_step, timing.values)))


def _timing_words(timing: float | ByAge) -> str:
    if not isinstance(timing, ByAge):
        return phrase(
            "Transitions occur {percent:g}% of the way through each step.",
            paper="We assumed that transitions occur {percent:g}% of the way through each step.",
            percent=fact.setting(100 * timing),
        )
    shares = [
        phrase("{percent:g}% from age {age:g}", percent=fact.setting(100 * share), age=fact.setting(age))
        for age, share in zip(timing.ages, timing.values, strict=True)
    ]
    return phrase(
        "Transitions occur this far through each step: {shares}.",
        paper="We assumed that transitions occur this far through each step: {shares}.",
        shares=fact.several(shares, most=None),
    )


def _share_of_step(timing: str | float) -> float:
    if isinstance(timing, str):
        check_choice("timing", timing, list(_TIMINGS))
        return _TIMINGS[timing]
    check_number("timing", timing)
    if timing > 1:
        raise ModelError(f"timing is the share of a step before its move, from 0 to 1, not {timing!r}.")
    return float(timing)


def _closure(schedule: RateSchedule, closure: str | float, step: StepMaker) -> tuple[StepMaker | None, str]:
    last = _moment(schedule, -1)
    if isinstance(closure, str):
        check_choice("closure, if not a number,", closure, get_args(Closure))
    if closure == "truncate":
        if len(schedule.starts) == 1:
            raise ModelError(
                f"A truncated table ends at its last age, and {last} is its only age. Give a later one too."
            )
        return None, phrase(
            "The table ends at {last}.",
            paper="We counted years only up to {last} (partial life expectancies).",
            last=last,
        )
    if not schedule.space.absorbing:
        raise ModelError(
            f"No state absorbs, so lives never end and closure={closure!r} has no meaning. Use 'truncate'."
        )
    if closure == "open" or len(schedule.space.absorbing) > 1:  # rates must then say how lives end
        schedule.dynamics.require("open closure", closure=closure)
    if isinstance(closure, str):
        last_step = ExponentialStep if schedule.dynamics.are_rates else step
        interval = "open age interval" if schedule.starts[0] else "open interval"
        return last_step, phrase(
            "The {interval} starts at {last}, and its {kind} hold from then on.",
            paper="We closed the life table with an open-ended interval from {last}, in which the {kind} stayed "
            "constant.",
            interval=interval,
            last=last,
            kind=schedule.dynamics.noun,
        )
    check_number("closure", closure, positive=True)
    no_moves = phrase(
        " Nobody moves between living states after that, so risks and counts of those transitions stop there.",
        paper=" Risks and numbers of transitions between living states were counted only until then.",
    )
    return partial(ClosingStep, remaining=float(closure)), phrase(
        "Those alive at {last} live {years:g} more years on average, in the state that they are in.{no_moves}",
        paper="We closed the life table by giving those alive at {last} a further {years:g} years in their "
        "state at that time.{no_moves}",
        last=last,
        years=fact.setting(closure),
        no_moves="" if schedule.space.deaths.all() else no_moves,
    )
